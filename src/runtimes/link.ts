/**
 * A folder of source code that a worker loads from where it is edited, not from an installed copy.
 */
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
  /**
   * The subfolders that the package's entry points lie in. They are loaded even if git ignores
   * them.
   */
  entryFolders: string[];
  /** True if it is installed in a shared environment, and this project does not depend on it. */
  isUnrelated?: boolean;
}
