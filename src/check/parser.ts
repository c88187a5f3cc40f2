import { createInterface } from 'node:readline';
import type { Writable } from 'node:stream';
import { Run } from '../process/run.ts';
import { directSpawner, type Wiring } from '../process/spawn.ts';
import type { System } from '../process/system.ts';
import type { Launch } from '../util/command.ts';
import { packageFile } from '../util/paths.ts';

/** A parser that takes longer than this is ended, and the save restarts the worker unparsed. */
const ANSWER_TIMEOUT_MS = 5000;

export interface ParseError {
  line?: number;
  error: string;
}

/**
 * A process that parses files with the worker's own interpreter or compiler, since any other could
 * refuse syntax that the worker accepts. It stays alive, so that no save waits for its start.
 */
export class Parser {
  isGone = false;
  readonly #run: Run;
  readonly #waiting: ((error: ParseError | undefined) => void)[] = [];
  #requests: Writable | null = null;

  /** `reported` has the strings of an agent's `parser` report. */
  constructor(system: System, { cwd, env }: Launch, [program = '', ...compiler]: string[]) {
    const args =
      compiler[0] === 'python'
        ? ['-E', '-S', '-B', packageFile('python/reworker_parser.py')]
        : ['--experimental-vm-modules', packageFile('dist/bundle/parser-main.cjs'), ...compiler];
    const wiring: Wiring = {
      stdio: ['pipe', 'pipe', 'ignore'],
      connect: ({ stdin, stdout }) => {
        this.#requests = stdin;
        if (!stdout) return;
        createInterface({ input: stdout })
          .on('line', (line) => this.#waiting.shift()?.(errorIn(line)))
          .on('close', () => void this.close());
      },
    };
    this.#run = new Run(system, {
      launch: { command: [program, ...args], cwd, env: { ...env, NODE_OPTIONS: undefined } },
      spawner: directSpawner(wiring, system.platform),
      stop: { signal: 'SIGKILL', scope: 'tree', timeoutMs: 1000 },
      emit: () => {},
    });
    this.#run.child.catch(() => this.close());
  }

  /** Resolves to nothing if the file parses, and also if the parser has failed. */
  async parse(path: string): Promise<ParseError | undefined> {
    if (this.isGone) return undefined;
    const timer = setTimeout(() => void this.close(), ANSWER_TIMEOUT_MS);
    const error = await new Promise<ParseError | undefined>((resolve) => {
      this.#waiting.push(resolve);
      this.#requests?.write(`${JSON.stringify(path)}\n`);
    });
    clearTimeout(timer);
    return error;
  }

  async close(): Promise<void> {
    this.isGone = true;
    for (const resolve of this.#waiting.splice(0)) resolve(undefined);
    await this.#run.stop();
  }
}

function errorIn(answer: string): ParseError | undefined {
  try {
    return JSON.parse(answer) ?? undefined;
  } catch {
    return undefined;
  }
}
