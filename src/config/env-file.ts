// Parses env files. The syntax is python-dotenv's, plus the extra forms that Node's dotenv accepts.

const NAME = String.raw`(?:'(?<quotedName>[^'\n]+)'|(?<name>[^\s=#]+))[^\S\n]*=|(?<yamlName>[\w.-]+):(?=[^\S\n])`;
const QUOTED = String.raw`[^\S\n]*(?<quoted>(?<mark>["'\x60])(?:\\[^]|(?!\k<mark>)[^\\])*\k<mark>)[^\S\n]*(?:#[^\n]*)?`;
/**
 * Matches one assignment, whose value may span several lines if it is quoted, or else one line of
 * anything else.
 */
const LINE = new RegExp(
  String.raw`[^\S\n]*(?:export[^\S\n]+)?(?:${NAME})(?:${QUOTED}|(?<bare>[^\n]*))(?:\n|$)|[^\n]*\n?`,
  'g',
);
const REFERENCE = /\$\{([\w.-]+)(?::-([^}]*))?\}/g;
const ESCAPES: Record<string, string> = {
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
};

export interface Assignment {
  name: string;
  value: string;
  /** Whether the value is in single quotes or backticks, where `${NAME}` is plain text. */
  isLiteral: boolean;
}

/** `text` must use `\n` for its line endings. A line that assigns nothing is skipped. */
export function parseEnvFile(text: string): Assignment[] {
  return [...text.matchAll(LINE)].flatMap(({ groups = {} }) => {
    const name = groups.quotedName ?? groups.name ?? groups.yamlName;
    if (name === undefined) return [];
    const rawValue = groups.quoted ?? (groups.bare ?? '').replace(/\s#.*/s, '').trim();
    const value = groups.quoted ? unquote(rawValue) : unquoteLoosely(rawValue);
    return { name, value, isLiteral: /^['`]/.test(rawValue) };
  });
}

/**
 * Fills in `${NAME}` and `${NAME:-default}` from earlier lines, or else from `outer`. A reference
 * with no value and no default stays as written.
 */
export function expand(assignments: Assignment[], outer: NodeJS.ProcessEnv): Assignment[] {
  const known = new Map(Object.entries(outer));
  return assignments.map((each) => {
    const fill = (whole: string, name: string, fallback?: string): string =>
      known.get(name) ?? fallback ?? whole;
    const value = each.isLiteral ? each.value : each.value.replace(REFERENCE, fill);
    known.set(each.name, value);
    return { ...each, value };
  });
}

export function hasReference({ value, isLiteral }: Assignment): boolean {
  return !isLiteral && value.search(REFERENCE) >= 0;
}

function unquote(quoted: string): string {
  const inner = quoted.slice(1, -1);
  if (quoted.startsWith('`')) return inner;
  const pattern = quoted.startsWith('"') ? /\\([\\'"abfnrtv])/g : /\\([\\'])/g;
  return inner.replace(pattern, (_, char: string) => ESCAPES[char] ?? char);
}

/**
 * Unquotes a value whose quotes do not pair up, such as `"{"a": 1}"` or `"C:\dir\"`. python-dotenv
 * drops such a value. Node's dotenv removes the outer quotes, and so does reworker.
 */
function unquoteLoosely(bare: string): string {
  const [, mark, inner = bare] = /^(["'`])(.*)\1$/s.exec(bare) ?? [];
  return mark === '"'
    ? inner.replace(/\\([nr])/g, (_, char: string) => ESCAPES[char] ?? char)
    : inner;
}
