// The probes are python/probe/ and src/probe/node/. A variable gives them the stem of two files:
//
// `<stem>.settings` holds names and values, each ended by a NUL: `imports`, `warm` and `preboot` if those flags are on, `launchers`, and for
// each carrier `<name>.ours` and, unless it was unset, `<name>` as it was.
//
// `<stem>.log` is appended to, by one write for each record: `<kind> <pid> <detail> <text>` and a NUL. A probe writes
// before it reads, so whoever looks at the log after a change finds every read that can have seen the old content.

import { packageFile } from '../util/paths.ts';

export const PYTHON_PROBE = packageFile('python/probe');
export const PROBE_VARIABLE = 'REWORKER_PROBE';
/** The descriptor on which a spare talks to us. */
export const SPARE_VARIABLE = 'REWORKER_SPARE';
export const CARRIERS = [PROBE_VARIABLE, 'PYTHONPATH', 'NODE_OPTIONS'];

/** A spare holds the `libraries` under `--warm`, and the booted `project` under `--preboot`. That is the first word that it is told. */
export type Holds = 'libraries' | 'project';

export type RecordKind =
  /** A process has the probe. The detail is `python` or `node`. */
  | 'joined'
  /** It is about to become another program. */
  | 'left'
  /** It is a worker that will report the end of its boot. */
  | 'booting'
  /** It has booted, and takes jobs. The detail is the time in ms. */
  | 'booted'
  // These come under --imports, from every process.
  | ChildRecord
  | FileRecord
  // These come under --warm, from the first process.
  | SetupRecord
  // These come under --preboot, from the first process.
  /** It has passed its gate. The detail is the time in ms. */
  | 'gate'
  /** A spare starts a program before its gate. The text is its argv. */
  | 'startsEarly';

type ChildRecord =
  /** A program is started. The detail is `probed` if it inherits the probe's variables, and the text its argv. */
  | 'starts'
  /** Node has made the thread whose id is the detail. */
  | 'thread'
  /** That thread has the probe. The two records come in either order. */
  | 'threadJoined';

/** The text is a path. Installed libraries are left out. */
export type FileRecord =
  /** Read or looked for. The detail is the file's version. A process reports it once, and again after it has written the file. */
  | 'read'
  /** Opened to be replaced, or renamed or removed. The detail is the time in ms. */
  | 'wrote'
  /** Opened to be appended to or updated, which can go on unseen. The detail is the time. */
  | 'holds'
  /** The detail is `modules` if an import lists the folder and else `files`, then a colon and the time. */
  | 'listed';

export type SetupRecord =
  /**
   * Python imports the module in the detail, of a library or of the project. These two come under --imports too.
   * For Node the detail is a file URL, and a library counts only if the project itself imports it.
   */
  | 'library'
  | 'module'
  /** Node has only found that library, for an ES module. When it is evaluated cannot be seen, unless a `library` record follows. */
  | 'linked'
  /** The project's ES module in the text imports the file in the detail. */
  | 'link'
  /** The detail is the URL of Node's `require.main`. */
  | 'main'
  /** The text is `name=value`, or the name alone for a removal, both in hex. The detail is the library whose import does it, if any. */
  | 'variable'
  /** gevent or eventlet, in the detail, has patched the standard library. */
  | 'patched'
  /** The text says why this runtime can have no spare. */
  | 'obstacle'
  /** Logging is configured. The text has the names of the loggers so far, in hex, each after a comma. */
  | 'loggers'
  /** Django's checks have taken the detail's ms. The text is the module that asked for them. */
  | 'checks';

export const ARGV_SEPARATOR = '\x1f';
/** The version of a file that is not there. */
export const ABSENT = 'none';

/** Tells whether a file is still the one that a probe has seen. */
export function versionOf(stats: { size: bigint; ctimeNs: bigint } | undefined): string {
  return stats ? `${stats.size}:${stats.ctimeNs}` : ABSENT;
}

export function isInstalled(path: string): boolean {
  return /[\\/](node_modules|site-packages|dist-packages|\.yarn)[\\/]/.test(path);
}

/** The npm package that a file URL lies in. */
export function packageOf(url: string): string | undefined {
  return /^file:.*\/node_modules\/((@[^/]+\/)?[^/]+)/.exec(url)?.[1];
}

/** What `--warm-exclude` takes for the detail of a `library` record. */
export function libraryName(detail: string): string {
  return packageOf(detail) ?? detail;
}

/** When the file of that version was last changed, in ms, or 0 for an absent one. */
export function changedAtOf(version: string): number {
  return Number(version.split(':')[1] ?? 0) / 1e6;
}
