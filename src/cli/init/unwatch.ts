// Takes the old watcher out of a command that the project has written down.
import { commandsIn, partsOf } from '../../runtimes/command-line.ts';
import { identify } from '../../runtimes/programs.ts';
import { innerWatcher } from '../../runtimes/self-watching.ts';
import { afterDashes } from '../../runtimes/without-watcher.ts';

/** Matches a word of one simple command, with its quotes and any redirection such as `2>&1`. */
const WRITTEN_WORD = /(?:\\.|"(?:\\.|[^"\\])*"|'[^']*'|\S)+/g;

export interface Unwatched {
  command: string;
  /** The name of the watcher that was taken out. */
  removed?: string;
  /** Whether the watcher had settings that may matter to the worker itself. */
  hadSettings: boolean;
  /** The name of a watcher that is still there, since it is not clear what it runs. */
  remaining?: string;
}

export function unwatch(original: string, cwd: string): Unwatched {
  let removed: string | undefined;
  const rewrite = (words: string[]): string[] => {
    const result = withoutWatcher(words, cwd);
    removed ??= result?.name;
    return result?.words ?? words;
  };
  const rewritten = partsOf(original)
    .map((part) => rewriteText(part, rewrite))
    .join('');
  const command = removed ? rewritten : original;
  const hadSettings = /reworker +-(?!- )|nodemon\b.* --config\b/.test(original);
  return { command, removed, hadSettings, remaining: innerWatcher(command, cwd)?.name };
}

/** Ends the sentence that says where a worker was found. */
export function describeRemoval({ removed }: Unwatched): string {
  return removed ? `, with its watcher (${removed}) taken out` : '';
}

export function notesOnWatcher(
  name: string,
  { removed, remaining, hadSettings }: Unwatched,
): string[] {
  if (remaining)
    return [
      `The command of "${name}" still runs ${remaining}, which restarts it too. Replace that with the command that it runs.`,
    ];
  return removed && hadSettings
    ? [`The settings that "${name}" gave to ${removed} were not copied. Add them as keys.`]
    : [];
}

function withoutWatcher(
  words: string[],
  cwd: string,
): { name: string; words: string[] } | undefined {
  // If the words name a script, `argv` is empty. A watcher in there cannot be taken out from here.
  const argv = commandsIn(words, cwd)[0]?.argv ?? [];
  if (argv.length === 0) return undefined;
  const watcher =
    identify(argv, { cwd }).name === 'reworker'
      ? { name: 'reworker', instead: afterDashes(argv) }
      : innerWatcher(argv, cwd);
  if (!watcher || watcher.instead.length === 0) return undefined;
  // npx is there to find the watcher, and would download a program such as `node` in its place.
  const launchers = words.slice(0, -argv.length);
  const before = launchers.includes('npx')
    ? launchers.slice(0, launchers.indexOf('npx'))
    : launchers;
  return { name: watcher.name, words: [...before, ...watcher.instead] };
}

/** Each word that stays keeps its own quotes, so that a variable in it is filled in as before. */
function rewriteText(part: string, rewrite: (words: string[]) => string[]): string {
  const quoted: string[] = part.match(WRITTEN_WORD) ?? [];
  const words = quoted.map(unquote);
  const rewritten = rewrite(words);
  if (rewritten === words) return part;
  // A new word comes from inside a quoted command, as in `--exec "node w.js"`, which a shell ran.
  const spell = (word: string): string =>
    quoted[words.indexOf(word)] ?? (/^[^\s"'\\]+$/.test(word) ? word : JSON.stringify(word));
  return part.replace(/\S(.*\S)?/s, () => rewritten.map(spell).join(' '));
}

function unquote(word: string): string {
  return word.replace(
    /"((?:\\.|[^"\\])*)"|'([^']*)'/g,
    (_, double?: string, single = '') => double?.replace(/\\(["\\])/g, '$1') ?? single,
  );
}
