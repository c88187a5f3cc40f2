// A spare that imports the worker's libraries, and then waits before the command's first line.
import fs from 'node:fs';
import Module, { createRequire, syncBuiltinESMExports } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { isInstalled, libraryName, type Message } from '../probe/protocol.ts';
import { Assumptions } from './assumptions.ts';
import { type Channel, vanish } from './channel.ts';
import { countPendingIo, guard } from './guard.ts';
import { Refused, reporterFor } from './probe.ts';
import { followModules, isLibrary, registerHooks } from './resolving.ts';
import { Stamps } from './stamps.ts';
import { hideStreams } from './streams.ts';
import { IS_UNDER_TSX, loadTsxAhead } from './tsx.ts';

// These are taken before they are wrapped, so that the agent does not follow itself.
const { existsSync, statSync } = fs;
const require = createRequire(import.meta.url);

/** Returns when reworker releases the spare. In every other case the process ends here. */
export function waitAsSpare(channel: Channel, stem: string): Assumptions {
  const orders: Message[] = [];
  while (orders.at(-1)?.[0] !== 'begin') orders.push(channel.hear());
  if (!registerHooks) {
    channel.say(
      'refused',
      `a spare needs Node 22.15 or later, and this is ${process.versions.node}`,
    );
    vanish();
  }
  const order = (kind: string): string[] => orders.find(([each]) => each === kind)?.slice(1) ?? [];
  const [report, showStreams, atLaunch] = [reporterFor(stem), hideStreams(), { ...process.env }];
  const assumptions = new Assumptions(stem, order);
  const stamps = new Stamps(statSync(`${stem}.settings`).ctimeMs);
  const importer = new Importer(new Set(order('exclude')), stamps);
  let [env, hasFailed] = [atLaunch, false];
  for (const [kind, ...fields] of orders) {
    const [[url = '', ...later], isLinked] = [fields, kind === 'linked'];
    if (kind === 'main') process.mainModule = standInForMain(fileURLToPath(url));
    if (kind === 'variables') env = { ...atLaunch, ...Object.fromEntries(fields.map(entryOf)) };
    if (kind !== 'library' && !isLinked) continue;
    if (existsSync(`${stem}.needed`)) break;
    channel.say('importing', url);
    report('library', url);
    // If another library has loaded this one, it is checked when the project imports that.
    if (!require.cache[fileURLToPath(url)]) assumptions.loaded.set(url, { env, isLinked });
    const why = importer.load(url, env, isLinked && later);
    if (why !== undefined) channel.say('refused', why, url);
    hasFailed ||= why !== undefined;
  }
  // A failed import can leave half of its state behind, so reworker starts another spare.
  if (hasFailed) vanish();
  importer.end();
  setVariables(atLaunch);
  delete process.mainModule;
  if (!existsSync(`${stem}.needed`)) loadTsxAhead(stamps);
  channel.say('ready');
  channel.serve(() => stamps.findStale());
  showStreams();
  report('released');
  return assumptions;
}

/** Splits a change to the environment into the name, and the value if it has one. */
function entryOf(change: string): string[] {
  return change.split(/=(.*)/s);
}

/** Loads libraries, and refuses one that reaches the project, an excluded one, or the unknown. */
class Importer {
  readonly end: () => void;
  /** A library may catch its refusal, and would then go on otherwise than in a cold start. */
  #refusal: string | undefined;
  /** The files that the current library has loaded by `require`. */
  #required: string[] = [];

  constructor(excluded: Set<string>, stamps: Stamps) {
    const allowed = new Set<string>();
    const endGuard = guard(stamps, (why) => this.#refuse(why));
    const endFollowing = followModules(
      ({ specifier }) => {
        const isPath = isAbsolute(specifier) || specifier.startsWith('file:');
        if (isPath && !isInstalled(specifier)) this.#refuse();
      },
      ({ isRequire }, url) => {
        if (isRequire) this.#required.push(url);
        if (allowed.has(url)) return;
        if (excluded.has(url) || excluded.has(libraryName(url)) || !isLibrary(url)) this.#refuse();
        allowed.add(url);
        stamps.addModule(fileURLToPath(url));
      },
    );
    this.end = () => [endFollowing(), endGuard()];
  }

  /**
   * Returns why the library is refused, which is empty if the user need not know. `unsure` is
   * given for a library that an ES module imports. It names the variables that the project may
   * set before or after that library is evaluated, and the library must not read them.
   */
  load(url: string, variables: NodeJS.ProcessEnv, unsure: string[] | false): string | undefined {
    const [{ env }, pendingBefore] = [process, countPendingIo()];
    [this.#refusal, this.#required] = [undefined, []];
    setVariables(variables);
    if (unsure && unsure.length > 0) useEnvironment(this.#withoutReadsOf(unsure));
    try {
      require(fileURLToPath(url));
    } catch {
      this.#refusal ??= '';
    }
    if (process.env !== env) useEnvironment(env);
    const required = unsure
      ? this.#required.filter((each) => each !== url)
      : [url, ...this.#required];
    if (countPendingIo() > pendingBefore) this.#refusal ??= 'it has I/O under way';
    // A library that changes the environment, as dotenv/config does, must do so at its own place.
    const mustBeCold = setVariables(variables) || required.some(isCompiledWhenCold);
    return this.#refusal ?? (mustBeCold ? '' : undefined);
  }

  #refuse(why = ''): never {
    this.#refusal ??= why;
    throw new Refused('a spare of reworker does not do this');
  }

  #withoutReadsOf(names: string[]): NodeJS.ProcessEnv {
    const noting = <Result>(name: string | symbol | undefined, result: Result): Result => {
      if (name === undefined || names.includes(String(name))) this.#refusal ??= '';
      return result;
    };
    return new Proxy(process.env, {
      get: (env, name) => noting(name, Reflect.get(env, name)),
      has: (env, name) => noting(name, name in env),
      getOwnPropertyDescriptor: (env, name) =>
        noting(name, Object.getOwnPropertyDescriptor(env, name)),
      ownKeys: (env) => noting(undefined, Reflect.ownKeys(env)),
      set: (env, name, value) => Reflect.set(env, name, value),
    });
  }
}

/** tsx compiles a required ES module to CommonJS, which would make a second copy of it. */
function isCompiledWhenCold(url: string): boolean {
  return IS_UNDER_TSX && types.isModuleNamespaceObject(require.cache[fileURLToPath(url)]?.exports);
}

function useEnvironment(env: NodeJS.ProcessEnv): void {
  process.env = env;
  syncBuiltinESMExports();
}

/** Returns whether that has changed anything. */
function setVariables(wanted: NodeJS.ProcessEnv): boolean {
  const names = Object.keys({ ...process.env, ...wanted });
  const differing = names.filter((name) => process.env[name] !== wanted[name]);
  for (const name of differing) {
    if (wanted[name] === undefined) delete process.env[name];
    else process.env[name] = wanted[name];
  }
  return differing.length > 0;
}

/** A library finds the project's folder through the `require.main` that it was loaded with. */
function standInForMain(filename: string): Module {
  const internals = Module as unknown as { _nodeModulePaths(from: string): string[] };
  const paths = internals._nodeModulePaths(dirname(filename));
  return Object.assign(new Module(filename), { id: '.', filename, paths });
}
