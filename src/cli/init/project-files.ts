import { join, posix } from 'node:path';
import { readText } from '../../config/read-text.ts';
import { entriesIn } from '../../util/paths.ts';
import { ENVIRONMENT_MARKERS, NEVER_ENTERED } from '../../watch/rules/defaults.ts';

const MAX_DEPTH = 4;
const MAX_FOLDERS = 5000;
/** A worker's set-up in one of these would be a sample, a copy or someone else's. */
const NOT_THE_PROJECT =
  /^(\..*|_*tests?_*|e2e|fixtures|examples?|samples?|docs?|dist|build|out|vendor|migrations|static|locale)$/;
const TEST_FILE = /^(test_|conftest\.|tests\.py$)|[._](test|spec)\.\w+$/;

/** The project's own files. Their paths are relative to its folder, and have forward slashes. */
export class ProjectFiles {
  readonly root: string;
  /** The shallowest come first. */
  readonly paths: string[] = [];

  constructor(root: string) {
    this.root = root;
    const folders = ['.'];
    // The loop also visits the folders that it appends.
    for (const folder of folders) {
      const entries = entriesIn(join(root, folder)).sort((a, b) => (a.name < b.name ? -1 : 1));
      if (folder !== '.' && entries.some(({ name }) => ENVIRONMENT_MARKERS.includes(name)))
        continue;
      for (const entry of entries) {
        const path = posix.join(folder, entry.name);
        if (!entry.isDirectory()) {
          if (!TEST_FILE.test(entry.name)) this.paths.push(path);
        } else if (isEntered(path) && folders.length < MAX_FOLDERS) folders.push(path);
      }
    }
  }

  has(path: string): boolean {
    return this.paths.includes(posix.normalize(path));
  }

  /** Lists the files that have this name, in any folder. */
  named(name: string): string[] {
    return this.paths.filter((path) => posix.basename(path) === name);
  }

  /** A file that cannot be read as text counts as empty. */
  text(path: string): string {
    try {
      return readText(join(this.root, path), path);
    } catch {
      return '';
    }
  }
}

function isEntered(folder: string): boolean {
  const name = posix.basename(folder);
  return (
    folder.split('/').length <= MAX_DEPTH && !NEVER_ENTERED.has(name) && !NOT_THE_PROJECT.test(name)
  );
}
