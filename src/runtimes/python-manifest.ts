import { join } from 'node:path';
import { foldersUpFrom, namesIn, readOrNothing } from '../util/paths.ts';

const MANIFEST = /^(pyproject\.toml|setup\.(py|cfg)|Pipfile|.*requirements.*\.(txt|in))$/;

export interface PythonProject {
  folder: string;
  /**
   * Every word in the project's manifests, which saves parsing each format. The price is that some
   * words are mistaken for requirements.
   */
  words: string[];
}

/**
 * Finds the nearest folder with a pyproject.toml, a requirements file or another Python manifest.
 */
export function pythonProject(cwd: string): PythonProject | undefined {
  const folder = foldersUpFrom(cwd).find((each) => manifestsIn(each).length > 0);
  if (folder === undefined) return undefined;
  const texts = manifestsIn(folder).map((path) => readOrNothing(path)?.replaceAll('\0', '') ?? '');
  return { folder, words: texts.flatMap(wordsIn) };
}

export function wordsIn(text: string): string[] {
  return text.match(/\w[\w.-]*/g) ?? [];
}

/** Normalises a Python package's name, so that different spellings of it compare equal. */
export function normalise(name: string): string {
  return name.toLowerCase().replace(/[-_.]+/g, '_');
}

function manifestsIn(folder: string): string[] {
  const nested = namesIn(join(folder, 'requirements')).filter((name) => /\.(txt|in)$/.test(name));
  return [
    ...namesIn(folder).filter((name) => MANIFEST.test(name)),
    ...nested.map((name) => join('requirements', name)),
  ].map((name) => join(folder, name));
}
