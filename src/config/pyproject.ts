import { type AST, ParseError, parseTOML } from 'toml-eslint-parser';
import { ReworkerError } from '../errors.ts';
import { type JsonDocument, MAX_DEPTH } from './json.ts';
import { CONFIG_KEYS, type KeyPath } from './schema.ts';

const TABLE_PATH = ['tool', 'reworker'];
/**
 * Matches the ways in which `[tool.reworker]` can begin. It is used only on a file that does not
 * parse, to decide whether reworker should report the syntax error.
 */
const TABLE_START = [
  /^[ \t]*\[*[ \t]*["']?tool["']?[ \t]*\.[ \t]*["']?reworker["']?[ \t]*([.\]=]|$)/m,
  /^[ \t]*\[tool][^[]*^[ \t]*["']?reworker["']?[ \t]*[.=]/m,
];

type Table = Record<string | number, unknown>;

export function seemsToHaveTable(text: string): boolean {
  return TABLE_START.some((pattern) => pattern.test(text));
}

/**
 * Parses `[tool.reworker]`, and converts its kebab-case keys to camel case. The value is undefined
 * if there is no such table.
 */
export function parsePyproject(text: string, file: string): JsonDocument {
  const top: Table = Object.create(null);
  const places = new Map<string, string>();
  const spellings = new Map<string, string | number | undefined>();

  /**
   * Stores one value under its path. The parser's own conversion to objects is not used, because it
   * would follow a key named `__proto__` into the prototype.
   */
  const put = (written: KeyPath, node: AST.TOMLNode, value: unknown): void => {
    const place = `${file}:${node.loc.start.line}:${node.loc.start.column + 1}`;
    if (written.length > MAX_DEPTH)
      throw new ReworkerError(`${place}: nested deeper than ${MAX_DEPTH} levels.`);
    const path = written.map((key, index) => (isConfigKey(written, index) ? camelCase(key) : key));
    let table = top;
    for (const [index, key] of path.entries()) {
      const id = JSON.stringify(path.slice(0, index + 1));
      if ((spellings.get(id) ?? written[index]) !== written[index]) {
        throw new ReworkerError(
          `${place}: "${written[index]}" and "${spellings.get(id)}" are one key. Remove one.`,
        );
      }
      spellings.set(id, written[index]);
      if (!places.has(id)) places.set(id, place);
      table[key] ??=
        index === path.length - 1
          ? value
          : typeof path[index + 1] === 'number'
            ? []
            : Object.create(null);
      table = table[key] as Table;
    }
  };
  const visit = (
    path: KeyPath,
    at: AST.TOMLNode,
    node: AST.TOMLContentNode | AST.TOMLTable | AST.TOMLTopLevelTable,
  ): void => {
    if (TABLE_PATH.some((key, index) => index < path.length && path[index] !== key)) return;
    put(
      path,
      at,
      node.type === 'TOMLValue' ? node.value : node.type === 'TOMLArray' ? [] : Object.create(null),
    );
    if (node.type === 'TOMLArray')
      node.elements.forEach((each, index) => void visit([...path, index], each, each));
    for (const entry of 'body' in node ? node.body : []) {
      if (entry.type === 'TOMLTable') visit(entry.resolvedKey, entry, entry);
      else
        visit(
          [...path, ...entry.key.keys.map((key) => ('name' in key ? key.name : key.value))],
          entry,
          entry.value,
        );
    }
  };
  const [root] = parse(text, file).body;
  visit([], root, root);

  const locate = (path: KeyPath): string =>
    places.get(JSON.stringify([...TABLE_PATH, ...path])) ??
    (path.length > 0 ? locate(path.slice(0, -1)) : file);
  return { value: (top.tool as Table | undefined)?.reworker, locate };
}

function parse(text: string, file: string): AST.TOMLProgram {
  try {
    return parseTOML(text, { tomlVersion: '1.1' });
  } catch (error) {
    if (error instanceof RangeError)
      throw new ReworkerError(`${file} is nested deeper than ${MAX_DEPTH} levels.`);
    if (!(error instanceof ParseError)) throw error;
    const reason = error.message.replace(/^\w/, (letter) => letter.toLowerCase());
    throw new ReworkerError(
      `${file}:${error.lineNumber}:${error.column + 1}: not valid TOML: ${reason}.`,
    );
  }
}

/**
 * Whether this part of the path is a config key. The names of workers and of environment variables
 * are not, so they keep their spelling.
 */
function isConfigKey(path: KeyPath, index: number): boolean {
  return (
    index === TABLE_PATH.length ||
    (index === TABLE_PATH.length + 2 && path[TABLE_PATH.length] === 'workers')
  );
}

function camelCase(key: string | number): string | number {
  const camel = String(key).replace(/-(\w)/g, (_, letter: string) => letter.toUpperCase());
  return CONFIG_KEYS.includes(camel) ? camel : key;
}
