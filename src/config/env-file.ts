// The syntax of env files. It is python-dotenv's, and takes in the further forms of Node's dotenv.

const NAME = String.raw`(?:'(?<quotedName>[^'\n]+)'|(?<name>[^\s=#]+))[^\S\n]*=|(?<yamlName>[\w.-]+):(?=[^\S\n])`;
const QUOTED = String.raw`[^\S\n]*(?<quoted>(?<mark>["'\x60])(?:\\[^]|(?!\k<mark>)[^\\])*\k<mark>)[^\S\n]*(?:#[^\n]*)?`;
/** A line with a value, which may go on over further lines if it is in quotes; or any other line. */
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
  /** In single quotes, `${NAME}` is plain text. */
  isLiteral: boolean;
}

/** `text` has `\n` for line endings. A line that assigns nothing is passed over. */
export function parseEnvFile(text: string): Assignment[] {
  return [...text.matchAll(LINE)].flatMap(({ groups = {} }) => {
    const name = groups.quotedName ?? groups.name ?? groups.yamlName;
    if (name === undefined) return [];
    const written = groups.quoted ?? (groups.bare ?? '').replace(/\s#.*/s, '').trim();
    const value = groups.quoted ? unquote(written) : unquoteLoosely(written);
    return { name, value, isLiteral: /^['`]/.test(written) };
  });
}

/** Fills in `${NAME}` and `${NAME:-default}`, from the lines above or else from `outer`. What has no value stays. */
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

/** python-dotenv drops `"{"a": 1}"` and `"C:\dir\"`, whose quotes do not pair up. Node's dotenv takes the outer ones off. */
function unquoteLoosely(bare: string): string {
  const [, mark, inner = bare] = /^(["'`])(.*)\1$/s.exec(bare) ?? [];
  return mark === '"'
    ? inner.replace(/\\([nr])/g, (_, char: string) => ESCAPES[char] ?? char)
    : inner;
}
