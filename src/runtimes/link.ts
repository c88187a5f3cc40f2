/** Source that a worker loads straight from where it is edited. */
export interface Link {
  name: string;
  path: string;
  kind:
    | 'linked package'
    | 'editable install'
    | 'folder on PYTHONPATH'
    | 'folder in the paths of tsconfig.json'
    | 'folder in the imports of package.json'
    | 'generated folder';
  /** Folders in it that are loaded even if git ignores them. */
  entryFolders: string[];
  /** It is installed in an environment that the project shares, and the project does not ask for it. */
  isUnrelated?: boolean;
}
