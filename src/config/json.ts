import {
  findNodeAtLocation,
  getNodeValue,
  type ParseError,
  parseTree,
  printParseErrorCode,
  visit,
} from 'jsonc-parser';
import { ReworkerError } from '../errors.ts';
import type { KeyPath } from './schema.ts';

export const MAX_DEPTH = 32;

const SYNTAX_HINTS: Record<string, string> = {
  InvalidSymbol: 'unexpected text. Keys and strings need straight double quotes',
  CommaExpected: 'a comma is missing before this',
  ColonExpected: 'a colon is missing before this',
  CloseBraceExpected: 'a closing } is missing',
  CloseBracketExpected: 'a closing ] is missing',
  UnexpectedEndOfString: 'this string has no closing quote',
  InvalidEscapeCharacter: 'a backslash in a string must be doubled',
};

export interface JsonDocument {
  value: unknown;
  /** Returns the `file:line:column` of a key, or of its nearest parent if the key is missing. */
  locate(path: KeyPath): string;
}

/** Parses JSON that may contain comments and trailing commas. */
export function parseJson(text: string, file: string): JsonDocument {
  const place = (offset: number): string => {
    const lines = text.slice(0, offset).split('\n');
    return `${file}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
  };
  checkDepth(text, place);
  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true });
  const [error] = errors;
  if (!root && text.trim() === '')
    throw new ReworkerError(`${file} is empty. It must contain at least {}.`);
  if (error || !root) {
    const code = error ? printParseErrorCode(error.error) : 'ValueExpected';
    const hint = SYNTAX_HINTS[code] ?? code.replace(/\B[A-Z]/g, ' $&').toLowerCase();
    throw new ReworkerError(`${place(error?.offset ?? 0)}: not valid JSON: ${hint}.`);
  }
  const locate = (path: KeyPath): string => {
    const node = findNodeAtLocation(root, path);
    if (!node) return locate(path.slice(0, -1));
    return place(node.parent?.type === 'property' ? node.parent.offset : node.offset);
  };
  return { value: getNodeValue(root), locate };
}

function checkDepth(text: string, place: (offset: number) => string): void {
  let depth = 0;
  const enter = (offset: number): void => {
    if (++depth > MAX_DEPTH)
      throw new ReworkerError(`${place(offset)}: nested deeper than ${MAX_DEPTH} levels.`);
  };
  const leave = (): void => void depth--;
  visit(text, { onObjectBegin: enter, onArrayBegin: enter, onObjectEnd: leave, onArrayEnd: leave });
}
