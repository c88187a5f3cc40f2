// Holds a process before its command begins, and imports libraries meanwhile. src/spares/warm/warmer.ts is the other end.
import childProcess from 'node:child_process';
import Module, { createRequire, syncBuiltinESMExports } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { isInstalled, packageOf } from '../probe/protocol.ts';
import { type Channel, vanish } from './channel.ts';
import { observe, type Report } from './report.ts';
import { followModules, isLibrary } from './resolving.ts';
import { Stamps } from './stamps.ts';

const require = createRequire(import.meta.url);
const IS_UNDER_TSX = /(^|[ =/])tsx([ /]|$)/.test(
  [...process.execArgv, process.env.NODE_OPTIONS].join(' '),
);
const fromHex = (text: string): string => Buffer.from(text, 'hex').toString();

/** Returns when reworker lets the spare go. */
export function hold(channel: Channel, report: Report, launchedAt: number): void {
  const [, steps, excluded] = [channel.hear(), channel.hear(), channel.hear(), channel.hear()];
  const stamps = new Stamps(launchedAt);
  const releaseOutput = holdOutput();
  const failures = new Importer(new Set(excluded), stamps, report).run(steps);
  // A failed import can leave half a state behind.
  channel.say(
    ...(failures.length > 0 ? ['failed', ...failures.map((url) => `excluded:${url}`)] : ['warm']),
  );
  if (failures.length > 0) vanish();
  channel.serve(() => stamps.changed());
  releaseOutput();
}

class Importer {
  readonly #excluded: Set<string>;
  readonly #stamps: Stamps;
  readonly #report: Report;
  /** A library that catches a refusal would go on in another way than in a cold start. */
  #hasRefused = false;
  /** The files that the current library has loaded by `require`. */
  #required: string[] = [];

  constructor(excluded: Set<string>, stamps: Stamps, report: Report) {
    this.#excluded = excluded;
    this.#stamps = stamps;
    this.#report = report;
  }

  /** The steps are those of `SparePlan.orders`. Returns the libraries that cannot be held. */
  run(steps: string[]): string[] {
    const atLaunch = { ...process.env };
    const undo = [this.#stamps.followReads(), this.#guard(), ...this.#refusePrograms()];
    syncBuiltinESMExports();
    const failures: string[] = [];
    let [variables, unsure] = [atLaunch, undefined as string[] | undefined];
    for (const step of steps) {
      const list = step.slice(1).split(',').filter(Boolean);
      if (step[0] === '=')
        variables = { ...atLaunch, ...Object.fromEntries(list.map(parseChange)) };
      else if (step[0] === '?') unsure = list.map(fromHex);
      else if (step[0] === '@') process.mainModule = standInForMain(fileURLToPath(step.slice(1)));
      else {
        setVariables(variables);
        // A library that changes the environment, as dotenv/config does, has to do so at its own place in the boot.
        if (!this.#import(step, unsure) || setVariables(variables)) failures.push(step);
        unsure = undefined;
      }
    }
    setVariables(atLaunch);
    delete process.mainModule;
    for (const each of undo) each();
    syncBuiltinESMExports();
    return failures;
  }

  /** `unsure` is there for a library that the project imports, and does not require. */
  #import(url: string, unsure: string[] | undefined): boolean {
    const { env } = process;
    this.#hasRefused = false;
    this.#required = [];
    this.#report('library', url);
    if (unsure?.length) useEnvironment(this.#withoutReadsOf(unsure));
    try {
      require(fileURLToPath(url));
      const required = unsure
        ? this.#required.filter((each) => each !== url)
        : [url, ...this.#required];
      return !this.#hasRefused && !required.some(isCompiledWhenCold);
    } catch {
      return false;
    } finally {
      if (unsure?.length) useEnvironment(env);
    }
  }

  /** From here on, an import that reaches the project or an excluded library is refused. */
  #guard(): () => void {
    const refuse = (what: string): never => {
      this.#hasRefused = true;
      throw new Error(`a spare does not load ${what}`);
    };
    const allowed = new Set<string>();
    return followModules(
      ({ specifier }) => {
        if ((isAbsolute(specifier) || specifier.startsWith('file:')) && !isInstalled(specifier))
          refuse(specifier);
      },
      ({ isRequire }, url) => {
        if (isRequire) this.#required.push(url);
        if (allowed.has(url)) return;
        if (this.#excluded.has(url) || this.#excluded.has(packageOf(url) ?? '') || !isLibrary(url))
          refuse(url);
        allowed.add(url);
        this.#stamps.addModule(fileURLToPath(url));
      },
    );
  }

  /** What another program reads cannot be seen. */
  #refusePrograms(): (() => void)[] {
    const refuse = (): void => {
      this.#hasRefused = true;
    };
    const blocking = ['spawnSync', 'execSync', 'execFileSync'].map((name) =>
      observe(childProcess, name, refuse),
    );
    return [observe(childProcess.ChildProcess.prototype, 'spawn', refuse), ...blocking];
  }

  /** The project sets these variables either before or after the library is evaluated. That matters only if it reads one. */
  #withoutReadsOf(names: string[]): NodeJS.ProcessEnv {
    const noting =
      <Result>(act: (env: NodeJS.ProcessEnv, name: string | symbol) => Result) =>
      (env: NodeJS.ProcessEnv, name?: string | symbol): Result => {
        if (name === undefined || names.includes(String(name))) this.#hasRefused = true;
        return act(env, name ?? '');
      };
    return new Proxy(process.env, {
      get: noting((env, name) => Reflect.get(env, name)),
      has: noting(Reflect.has),
      getOwnPropertyDescriptor: noting(Reflect.getOwnPropertyDescriptor),
      ownKeys: noting(Reflect.ownKeys),
      set: (env, name, value) => Reflect.set(env, name, value),
    });
  }
}

/** tsx turns an ES module that is required into CommonJS. Beside the spare's own copy there would be a second one. */
function isCompiledWhenCold(url: string): boolean {
  return IS_UNDER_TSX && types.isModuleNamespaceObject(require.cache[fileURLToPath(url)]?.exports);
}

function useEnvironment(env: NodeJS.ProcessEnv): void {
  process.env = env;
  syncBuiltinESMExports();
}

function parseChange(change: string): [string, string | undefined] {
  const [name = '', value] = change.split('=').map(fromHex);
  return [name, value];
}

/** Returns whether that has changed anything. */
function setVariables(wanted: NodeJS.ProcessEnv): boolean {
  const differing = Object.keys({ ...process.env, ...wanted }).filter(
    (name) => process.env[name] !== wanted[name],
  );
  for (const name of differing) {
    if (wanted[name] === undefined) delete process.env[name];
    else process.env[name] = wanted[name];
  }
  return differing.length > 0;
}

/** A module keeps the `require.main` that there was when it was loaded. Libraries find the project's folder by it. */
function standInForMain(filename: string): Module {
  const paths = (
    Module as unknown as { _nodeModulePaths(from: string): string[] }
  )._nodeModulePaths(dirname(filename));
  return Object.assign(new Module(filename), { id: '.', filename, paths });
}

/** What the libraries print is passed on at the release. */
function holdOutput(): () => void {
  let held: (() => void)[] | undefined = [];
  const undo = [process.stdout, process.stderr].map((stream) => {
    const { write } = stream;
    const later = (...args: unknown[]): boolean => {
      const act = (): boolean => Reflect.apply(write, stream, args);
      return held ? held.push(act) > 0 : act();
    };
    stream.write = later;
    return () => stream.write === later && Reflect.deleteProperty(stream, 'write');
  });
  return () => {
    const acts = held ?? [];
    held = undefined;
    for (const each of [...undo, ...acts]) each();
  };
}
