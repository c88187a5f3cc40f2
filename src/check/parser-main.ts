// Says whether files parse, for parser.ts. It runs on the worker's own Node, with the worker's own
// compiler. Each line of stdin has a path, and each line of stdout has its error, or null. Both
// are JSON.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { createInterface } from 'node:readline';
import vm from 'node:vm';
import type { ParseError } from './parser.ts';

type Parse = (text: string, path: string) => Promise<ParseError | undefined>;

interface Esbuild {
  transform(text: string, options: object): Promise<unknown>;
}

interface TypeScript {
  ScriptTarget: { Latest: number };
  createSourceFile(
    path: string,
    text: string,
    target: number,
  ): {
    parseDiagnostics: { start: number; code: number; messageText: string }[];
    getLineAndCharacterOfPosition(at: number): { line: number };
  };
}

const TYPESCRIPT = /\.[cm]?tsx?$/;
const [compiler = '', library = ''] = process.argv.slice(2);
const load = (): unknown => createRequire(library)(library);

const PARSERS: Record<string, () => Parse> = {
  esbuild() {
    const { transform } = load() as Esbuild;
    const errorIn = (text: string, path: string, experimentalDecorators: boolean) =>
      transform(text, {
        loader: 'default',
        sourcefile: path,
        logLevel: 'silent',
        tsconfigRaw: { compilerOptions: { experimentalDecorators } },
      }).then(
        () => undefined,
        ({ errors: [first] = [] }: { errors?: { text: string; location?: { line: number } }[] }) =>
          first?.location && { line: first.location.line, error: first.text },
      );
    void errorIn('', 'first.ts', true);
    // The project's tsconfig.json is not read, so either kind of decorator has to pass.
    return async (text, path) => (await errorIn(text, path, false)) && errorIn(text, path, true);
  },
  typescript() {
    const { createSourceFile, ScriptTarget } = load() as TypeScript;
    return async (text, path) => {
      const file = createSourceFile(path, text, ScriptTarget.Latest);
      const [first] = file.parseDiagnostics;
      const line = first && file.getLineAndCharacterOfPosition(first.start).line + 1;
      return first && { line, error: `TS${first.code}: ${first.messageText}` };
    };
  },
  node: () => async (text, path) =>
    TYPESCRIPT.test(path) ? errorInTypeScript(text) : errorInJavaScript(text, path),
};

function errorInTypeScript(text: string): ParseError | undefined {
  try {
    (Module as unknown as { stripTypeScriptTypes(text: string): string }).stripTypeScriptTypes(
      text,
    );
    return undefined;
  } catch (error) {
    const { code, stack = '' } = error as NodeJS.ErrnoException;
    return code === 'ERR_INVALID_TYPESCRIPT_SYNTAX' ? errorInReport(stack) : undefined;
  }
}

function errorInJavaScript(text: string, path: string): ParseError | undefined {
  for (const compile of [() => vm.compileFunction(text), () => new vm.SourceTextModule(text)]) {
    try {
      compile();
      return undefined;
    } catch {
      // The file may be of the other kind.
    }
  }
  // Only Node's own report has the line of an error in an ES module.
  const isModule = /^\s*(import|export)\b(?!\s*\()/m.test(text) && !path.endsWith('.cjs');
  const type = `--input-type=${isModule ? 'module' : 'commonjs'}`;
  const options = { input: text, encoding: 'utf8' } as const;
  return errorInReport(spawnSync(process.execPath, [type, '--check'], options).stderr);
}

/** Node's report of a syntax error begins with the place, and names the error some lines later. */
function errorInReport(report: string): ParseError | undefined {
  const error = /^SyntaxError\b.*/m.exec(report)?.[0].replace(/ \[\w+\]:/, ':');
  return error ? { line: Number(/:(\d+)$/m.exec(report)?.[1]) || undefined, error } : undefined;
}

async function serve(parse: Parse): Promise<void> {
  for await (const line of createInterface({ input: process.stdin })) {
    const path: string = JSON.parse(line);
    const error = await (async () => parse(readFileSync(path, 'utf8'), path))().catch(() => {});
    console.log(JSON.stringify(error ?? null));
  }
}

const parse = PARSERS[compiler]?.();
if (parse) void serve(parse);
