import { parse, resolve, sep } from 'node:path';
import type { Link } from '../../runtimes/link.ts';
import { nestedWordsOf } from '../../util/command.ts';
import { isInside } from '../../util/paths.ts';
import { countsByDefault } from './defaults.ts';
import { compileIgnore, compileWatch, type IgnoreRule, type WatchGlob } from './patterns.ts';
import { scriptsRunBy } from './scripts.ts';
import { counts, skipped, type Verdict } from './verdict.ts';

export interface RuleOptions {
  /**
   * The name of the worker that the rules belong to. An edit of the config replaces the rules, and
   * this name links the new ones to the old.
   */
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
  /** The path of the config file. An edit of it is applied as config, and is not a code change. */
  configFile?: string;
}

/**
 * A node in the tree of the paths that are named outright, as by `--watch`, the command or a linked
 * package. The tree starts at the top of the file system.
 */
export interface Named {
  children: Map<string, Named>;
  globs: WatchGlob[];
  /** Set when the path itself is to be watched, whether it is a file or a folder. */
  root?: Verdict;
  /** Set when the path is a file with a verdict of its own. */
  file?: Verdict;
  /** Whether the path is, or contains, a script of the command that lies in the working folder. */
  containsScript?: boolean;
}

export interface Root {
  path: string;
  verdict: Verdict;
  /**
   * The `--watch` pattern as the user wrote it. It is absent for the default, the working folder.
   */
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
      this.#addNamed(cwd).root = verdict;
      this.roots.push({ path: cwd, verdict, isPlain: true });
    }
    for (const pattern of included) {
      const target = compileWatch(pattern, cwd);
      const isPath = 'path' in target;
      if (isPath) this.#addNamed(target.path).root = target.verdict;
      else this.#addNamed(target.base).globs.push(target);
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
      for (const folder of [path, ...entryFolders]) this.#addNamed(folder).root ??= verdict;
    }
    for (const file of sharedFiles) this.#addNamed(file).file = counts("at the workspace's root");
    for (const script of scriptsRunBy(command, cwd))
      this.#addNamed(script, isInside(cwd, script)).file = SCRIPT;
    for (const file of envFile)
      this.#addNamed(resolve(cwd, file)).file = counts('an env file of the worker');
    if (configFile) this.#addNamed(configFile).file = CONFIG_FILE;
  }

  /** Returns the last `--ignore` that matches, since the last one decides. */
  ignoreRule(folder: string, name: string, isFolder: boolean): IgnoreRule | undefined {
    if (this.#ignores.length === 0) return undefined;
    const path = folder + name;
    return this.#ignores.findLast((rule) => rule.matches(path, name, isFolder));
  }

  /** Returns the verdict on a file that is named by its own path, as a script or an env file is. */
  namedFile(path: string): Verdict | undefined {
    const named = pathParts(path).reduce<Named | undefined>(
      (node, part) => node?.children.get(part),
      this.top,
    );
    return named?.file ?? named?.root;
  }

  unignoresWithin(folder: string): boolean {
    return this.#ignores.some((rule) => rule.isNegated && rule.reachesInto(folder));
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

  #addNamed(path: string, isScript = false): Named {
    let node = this.top;
    for (const part of pathParts(path)) {
      const child = node.children.get(part) ?? { children: new Map(), globs: [] };
      node.children.set(part, child);
      node = child;
      node.containsScript ||= isScript;
    }
    return node;
  }
}

/**
 * Splits `/a/b` into `/`, `a` and `b`. The root is a part of its own, since Windows has several.
 */
export function pathParts(path: string): string[] {
  const { root } = parse(path);
  return [root, ...path.slice(root.length).split(sep).filter(Boolean)];
}
