// Reads a project's Python files as text. None of them is imported or run.
import { posix } from 'node:path';
import { findProgram } from '../../util/command.ts';
import type { ProjectFiles } from './project-files.ts';

/** A folder with one of these is where the project's imports start. */
const IMPORT_ROOT_MARKERS = [
  'manage.py',
  'pyproject.toml',
  'setup.py',
  'requirements.txt',
  'Pipfile',
];

/** Its group captures a string of one line, which is matched so that a `#` in it is no comment. */
const STRING_OR_COMMENT =
  /"""[\s\S]*?"""|'''[\s\S]*?'''|("(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*')|#.*/g;

export interface PythonSource {
  path: string;
  /** The file's text, without its comments and its strings in triple quotes. */
  text: string;
  /** The folder from which the file is imported, and the name under which it is. */
  folder: string;
  module: string;
}

/** Leaves out a file whose path cannot be a module's name. */
export function pythonSources(files: ProjectFiles): PythonSource[] {
  const roots = new Set(
    IMPORT_ROOT_MARKERS.flatMap((name) => files.named(name)).map((path) => posix.dirname(path)),
  );
  const paths = new Set(files.paths);
  const isRoot = (folder: string): boolean =>
    folder === '.' ||
    roots.has(folder) ||
    (posix.basename(folder) === 'src' && !paths.has(`${folder}/__init__.py`));
  // In backend/app/worker.py, `from app import x` shows that the imports start in backend.
  const isAbovePackage = (folder: string, path: string, text: string): boolean => {
    const [name = ''] = posix.relative(folder, path).split('/');
    return (
      paths.has(`${folder}/${name}/__init__.py`) &&
      !paths.has(`${folder}/__init__.py`) &&
      [...text.matchAll(/^(?:from|import) (\w+)/gm)].some(([, imported]) => imported === name)
    );
  };
  return files.paths.flatMap((path) => {
    if (!path.endsWith('.py')) return [];
    const text = files.text(path).replace(STRING_OR_COMMENT, '$1');
    let folder = posix.dirname(path);
    while (!isRoot(folder) && !isAbovePackage(folder, path, text)) folder = posix.dirname(folder);
    const module = posix
      .relative(folder, path)
      .replace(/(\/__init__)?\.py$/, '')
      .replaceAll('/', '.');
    if (!/^\w+(\.\w+)*$/.test(module)) return [];
    return { path, text, folder, module };
  });
}

/** Lists each variable at the top level of a module that is set to a call of such a class. */
export function instancesOf(
  className: string,
  sources: PythonSource[],
): (PythonSource & { variable: string })[] {
  const assignment = new RegExp(
    String.raw`^(\w+)(?: *:[^=\n]+)? *= *(?:\w+\.)?${className}\(`,
    'm',
  );
  return sources.flatMap((source) => {
    const variable = assignment.exec(source.text)?.[1];
    return variable ? { ...source, variable } : [];
  });
}

/** Outside a virtualenv, many systems have only `python3`. */
export function pythonName(): string {
  const has = (name: string): boolean => Boolean(findProgram(name, { cwd: '.', env: process.env }));
  return has('python') || !has('python3') ? 'python' : 'python3';
}
