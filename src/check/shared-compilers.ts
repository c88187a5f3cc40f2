import type { WorkerSpec } from '../config/plan.ts';
import { Compiler, type CompilerOptions } from './compiler.ts';

/**
 * The compilers of all workers. Workers with the same command and folder share one, whatever their
 * environments are, because two would write the same files.
 */
export class SharedCompilers {
  readonly #options: Pick<CompilerOptions, 'system' | 'catchUp' | 'onVerdict'>;
  readonly #compilers = new Map<string, Compiler>();
  #whenGone: Promise<unknown> = Promise.resolve();

  constructor(options: Pick<CompilerOptions, 'system' | 'catchUp' | 'onVerdict'>) {
    this.#options = options;
  }

  find(spec: WorkerSpec): Compiler | undefined {
    return spec.compiler ? this.#compilers.get(keyOf(spec)) : undefined;
  }

  /** Starts the worker's compiler, unless it has none or that is running. */
  start(spec: WorkerSpec, own: Pick<CompilerOptions, 'howToRun' | 'emit'>): void {
    if (!spec.compiler || this.find(spec)) return;
    this.#compilers.set(keyOf(spec), new Compiler({ ...this.#options, ...own, cwd: spec.cwd }));
  }

  /** Stops the compilers that none of these workers has. Resolves when all such are gone. */
  async keepOnly(specs: WorkerSpec[]): Promise<void> {
    for (const [key, compiler] of this.#compilers) {
      if (specs.some((spec) => keyOf(spec) === key)) continue;
      this.#compilers.delete(key);
      this.#whenGone = Promise.all([this.#whenGone, compiler.close()]);
    }
    await this.#whenGone;
  }
}

function keyOf({ compiler, cwd }: WorkerSpec): string {
  return JSON.stringify([compiler, cwd]);
}
