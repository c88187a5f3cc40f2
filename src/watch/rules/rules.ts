import { parse, resolve, sep } from 'node:path';
import type { Link } from '../../runtimes/link.ts';
import { nestedWordsOf } from '../../util/command.ts';
import { isInside } from '../../util/paths.ts';
import { countsByDefault } from './defaults.ts';
import { compileIgnore, compileWatch, type IgnoreRule, type WatchGlob } from './patterns.ts';
import { scriptsRunBy } from './scripts.ts';
import { counts, skipped, type Verdict } from './verdict.ts';

export interface RuleOptions {
  /** Whose rules these are, which outlasts an edit of the config. */
  owner?: string;
  cwd: string;
  watch: string[];
  ignore: string[];
  gitignore: boolean;
  ext?: string[];
  command?: string | string[];
  envFile?: string[];
  links?: Link[];
  /** Files at the root of the workspace that the worker is a member of. */
  sharedFiles?: string[];
  /** The config file: its edits are applied as config, and are no change to the code. */
  configFile?: string;
}

/** The paths that someone named, as a tree from the top of the file system. */
export interface Named {
  children: Map<string, Named>;
  globs: WatchGlob[];
  /** Set when the path itself is to be watched, be it a file or a folder. */
  root?: Verdict;
  /** Set when the path is a file with a verdict of its own. */
  file?: Verdict;
  holdsScript?: boolean;
}

export interface Root {
  path: string;
  verdict: Verdict;
  /** As the user wrote it; absent for the default. */
  pattern?: string;
  /** Whether it is a plain path or name rather than a glob. */
  isPlain: boolean;
}

export const SCRIPT = counts('named in the command');
export const CONFIG_FILE = skipped(
  'the config file: an edit is applied, and restarts the workers that it changes',
);

/** One worker's watch options, compiled. `FolderRules` applies them folder by folder. */
export class Rules {
  readonly options: RuleOptions;
  readonly top: Named = { children: new Map(), globs: [] };
  readonly roots: Root[] = [];
  readonly #ignores: IgnoreRule[];
  readonly #suffixes: string[] | undefined;

  constructor(options: RuleOptions) {
    const {
      cwd,
      watch,
      ignore,
      ext,
      command = [],
      envFile = [],
      links = [],
      sharedFiles = [],
      configFile,
    } = options;
    this.options = options;
    const excluded = watch.filter((pattern) => /^!(?!\()/.test(pattern));
    const included = watch.filter((pattern) => !excluded.includes(pattern));
    this.#ignores = [...excluded.map((pattern) => pattern.slice(1)), ...ignore].map((each) =>
      compileIgnore(each, cwd),
    );
    this.#suffixes = ext?.map((extension) => (extension === '*' ? '' : `.${extension}`));

    if (included.length === 0) {
      const verdict = counts('in the working folder');
      this.#name(cwd).root = verdict;
      this.roots.push({ path: cwd, verdict, isPlain: true });
    }
    for (const pattern of included) {
      const target = compileWatch(pattern, cwd);
      const isPath = 'path' in target;
      if (isPath) this.#name(target.path).root = target.verdict;
      else this.#name(target.base).globs.push(target);
      const path = isPath ? target.path : target.base;
      this.roots.push({
        path,
        verdict: target.verdict,
        pattern,
        isPlain: isPath || !target.entersIgnored,
      });
    }
    for (const { name, path, kind, entryFolders } of links) {
      const verdict = counts(`in ${name}, ${kind === 'editable install' ? 'an' : 'a'} ${kind}`);
      for (const folder of [path, ...entryFolders]) this.#name(folder).root ??= verdict;
    }
    for (const file of sharedFiles) this.#name(file).file = counts("at the workspace's root");
    for (const script of scriptsRunBy(command, cwd))
      this.#name(script, isInside(cwd, script)).file = SCRIPT;
    for (const file of envFile)
      this.#name(resolve(cwd, file)).file = counts('an env file of the worker');
    if (configFile) this.#name(configFile).file = CONFIG_FILE;
  }

  /** The last `--ignore` that matches. */
  ignoreRule(folder: string, name: string, isFolder: boolean): IgnoreRule | undefined {
    if (this.#ignores.length === 0) return undefined;
    const path = folder + name;
    return this.#ignores.findLast((rule) => rule.matches(path, name, isFolder));
  }

  /** The verdict on a file that somebody named by its own path. */
  namedFile(path: string): Verdict | undefined {
    const named = pathParts(path).reduce<Named | undefined>(
      (node, part) => node?.children.get(part),
      this.top,
    );
    return named?.file ?? named?.root;
  }

  takesBackWithin(folder: string): boolean {
    return this.#ignores.some((rule) => rule.takesBack && rule.reachesInto(folder));
  }

  /** Whether the command names the folder or something in it, as in `cd folder && …`. */
  isUsedByCommand(folder: string): boolean {
    const { command = [], cwd } = this.options;
    return nestedWordsOf(command).some((word) =>
      isInside(folder, resolve(cwd, word.replace(/^[\w-]+=/, ''))),
    );
  }

  hasExtension(folder: string, name: string): boolean {
    if (!this.#suffixes) return countsByDefault(folder, name);
    const lowered = name.toLowerCase();
    return this.#suffixes.some((suffix) => lowered.endsWith(suffix));
  }

  #name(path: string, isScript = false): Named {
    let node = this.top;
    for (const part of pathParts(path)) {
      const child = node.children.get(part) ?? { children: new Map(), globs: [] };
      node.children.set(part, child);
      node = child;
      node.holdsScript ||= isScript;
    }
    return node;
  }
}

/** `/a/b` → `/`, `a`, `b`. The root is a part of its own, since Windows has several. */
export function pathParts(path: string): string[] {
  const { root } = parse(path);
  return [root, ...path.slice(root.length).split(sep).filter(Boolean)];
}
