// What reworker and the two agents say to each other. docs/probe.md describes every message.
// The Node agent imports this file, so it must import nothing of reworker's.
import { StringDecoder } from 'node:string_decoder';

/** This variable has the stem of the probe's files: `.settings`, `.log` and others. */
export const PROBE_VARIABLE = 'REWORKER_PROBE';
/** This variable has the descriptor of a spare's channel. */
export const SPARE_VARIABLE = 'REWORKER_SPARE';
/** These variables bring the agent into a process. */
export const CARRIERS = [PROBE_VARIABLE, 'PYTHONPATH', 'NODE_OPTIONS'];
/** A report gives this as the version of a file that is not there. */
export const ABSENT = 'none';

/** The first string says what kind of message it is. */
export type Message = string[];

/** Each of these turns on one group of reports. */
export type Follow = 'files' | 'setup' | 'gate' | 'code';

export type ReportKind =
  // Every agent sends these.
  | ('joined' | 'left' | 'booting' | 'booted' | 'exclusive' | 'library' | 'module')
  // These come with `files`.
  | ('read' | 'wrote' | 'updates' | 'listed' | 'searched' | 'starts' | 'thread' | 'thread-joined')
  // These come with `setup`.
  | ('linked' | 'main' | 'variable' | 'loggers' | 'checks' | 'unfit' | 'released')
  | ('wrong-variable' | 'wrong-patcher')
  // This comes with `gate`.
  | 'gate'
  // These come with `code`.
  | ('parser' | 'code');

export function encode(...fields: Message): string {
  // A worker may pass a NUL where none is allowed, and that must not end a field.
  return [String(fields.length), ...fields]
    .map((each) => `${each.replaceAll('\0', '')}\0`)
    .join('');
}

/** Returns a function that takes bytes as they come, and returns the messages that are whole. */
export function decoder(): (bytes: Buffer) => Message[] {
  const text = new StringDecoder();
  let rest = '';
  return (bytes) => {
    const [fields, messages] = [(rest + text.write(bytes)).split('\0'), [] as Message[]];
    let at = 0;
    for (let end = 1 + Number(fields[0]); end < fields.length; end += 1 + Number(fields[at])) {
      messages.push(fields.slice(at + 1, end));
      at = end;
    }
    rest = fields.slice(at).join('\0');
    return messages;
  };
}

/** The version tells whether a file is still the one that an agent has seen. */
export function versionOf(stats: { size: bigint; ctimeNs: bigint } | undefined): string {
  return stats ? `${stats.size}:${stats.ctimeNs}` : ABSENT;
}

/** A change to the environment is `NAME=value`, or `NAME` alone if the variable is removed. */
export function variableOf(change: string): string {
  return change.replace(/=.*/s, '');
}

export function isInstalled(path: string): boolean {
  return /[\\/](node_modules|site-packages|dist-packages|\.yarn)[\\/]/.test(path);
}

/** Names a reported library as a user would: by its npm package, or as the Python module. */
export function libraryName(reported: string): string {
  return /^file:.*\/node_modules\/((@[^/]+\/)?[^/]+)/.exec(reported)?.[1] ?? reported;
}
