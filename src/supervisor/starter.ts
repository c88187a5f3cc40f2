import { setTimeout as sleep } from 'node:timers/promises';
import { readEnvironment } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { Debugger } from '../debug/debugger.ts';
import { openDebugger } from '../debug/open.ts';
import { releaseInspectors } from '../debug/release.ts';
import type { Emit } from '../events.ts';
import { lastErrorIn } from '../output/last-error.ts';
import { NO_TEMPORARY_FOLDER } from '../output/messages.ts';
import { followStderrFile } from '../output/own-stderr.ts';
import type { Label } from '../output/run-output.ts';
import { RunReader, type Tap } from '../output/run-reader.ts';
import type { Screen } from '../output/screen.ts';
import { type OutputOptions, promptAdvice, wireOutput } from '../output/worker-output.ts';
import { ProbeLog } from '../probe/log.ts';
import { ProbedRun } from '../probe/probed-run.ts';
import { Run, type RunOptions } from '../process/run.ts';
import { isPortFree, portOwner } from '../process/sockets.ts';
import { directSpawner, type Spawner, type Wiring } from '../process/spawn.ts';
import type { System } from '../process/system.ts';
import { inspectorPort } from '../runtimes/node.ts';
import { PROFILE_VARIABLES } from '../runtimes/profiles.ts';
import { debugpyPort, removeBytecode, usesPythonDebugger } from '../runtimes/python.ts';
import { needsNoRestart } from '../runtimes/self-watching.ts';
import { unbuffered } from '../runtimes/unbuffered.ts';
import { mayWantSpares, type RunSettings, type Start, settingsOf } from '../spares/settings.ts';
import type { Origin } from '../spares/slot.ts';
import { Spares } from '../spares/spares.ts';
import { withoutAssignments } from '../util/assignments.ts';
import { type Launch, nestedWordsOf, wordsOf } from '../util/command.ts';
import type { Change } from '../watch/files.ts';
import { Fast } from './fast.ts';

const PORT_RETRY_MS = 100;

/** A worker's options, and its place among the others. */
export interface WorkerSetup {
  spec: WorkerSpec;
  label: Label | undefined;
}

export interface StartedRun {
  run: Run;
  /** Call this before the run is stopped, because a debugger may have paused it. */
  leaveDebugger(): void;
  probed: ProbedRun | undefined;
  settings: RunSettings;
  origin: Origin;
  reader: RunReader;
  /** This is absent if reworker cannot read the run's output. */
  lastError: (() => string | undefined) | undefined;
}

/** Turns a worker's options into runs, with their environment, output, debugger and probe. */
export class Starter {
  setup: WorkerSetup;
  readonly spares: Spares;
  readonly fast: Fast;
  readonly #system: System;
  readonly #screen: Screen;
  readonly #emit: Emit;
  #debugger: { key: string; opened: Promise<Debugger | undefined> } | undefined;
  #prepared: { settings: RunSettings; debug: Debugger | undefined } | undefined;
  #tap: Tap | undefined;
  #debuggerWiring: Wiring | undefined;
  #lacksTempFolder = false;

  constructor(setup: WorkerSetup, system: System, screen: Screen, emit: Emit) {
    this.setup = setup;
    this.#system = system;
    this.#screen = screen;
    this.#emit = emit;
    this.spares = new Spares(system, emit);
    this.fast = new Fast(system.platform, emit);
  }

  /** Whether it makes sense to suggest `--overlap`. Two runs cannot share a known port. */
  get couldOverlap(): boolean {
    const { overlap, readyPort } = this.setup.spec;
    const isDecided = overlap !== undefined || this.fast.overlaps || this.fast.isExclusive;
    return !isDecided && !readyPort && !this.#prepared?.settings.hasDebugPort;
  }

  /** Opens the debugger endpoint, if there is to be one. It stays open until its options change. */
  openDebugger(): Promise<Debugger | undefined> {
    const { spec, label } = this.setup;
    const key = JSON.stringify([
      spec.debug,
      spec.debug && [
        wordsOf(spec.command).find((word) => !word.includes('=')),
        outputKey(this.setup),
      ],
    ]);
    if (this.#debugger?.key !== key) {
      const opened = this.#closeDebugger().then(async () => {
        // The host of a Python debugger outlives its runs, and they all write to its output.
        const wiring = this.#wiring(
          (chunk, stream) => this.#tap?.(chunk, stream),
          await loadFormat(spec),
          spec,
        );
        this.#debuggerWiring = wiring;
        const context = {
          system: this.#system,
          wiring,
          hasPrefixes: label !== undefined,
          emit: this.#emit,
        };
        return openDebugger(spec, this.#workerLaunch(), context);
      });
      this.#debugger = { key, opened };
      opened.catch(() => {
        if (this.#debugger?.opened === opened) this.#debugger = undefined;
      });
    }
    return this.#debugger.opened;
  }

  /**
   * Does all that is slow before a spawn. `save` is empty unless a save is the only cause, and
   * `step` names the step that is among the causes.
   */
  async prepare(signal: AbortSignal, save: Change[], step?: string): Promise<void> {
    // If the debugger's host has died, a key that matches nothing has it opened again.
    if ((await this.openDebugger())?.isLost?.() && this.#debugger) this.#debugger.key = 'lost';
    const debug = await this.openDebugger();
    const plain = this.#workerLaunch();
    const words = nestedWordsOf(plain.command);
    const port = debug
      ? undefined
      : (debugpyPort(words) ?? inspectorPort(words, plain.env.NODE_OPTIONS));
    if (port) await this.#waitForPort(port, signal);
    const { setup } = this;
    const { spec } = setup;
    const launchers = spec.launcher ?? [];
    const createFormat = await loadFormat(spec);
    const start: Start = {
      launch: (await debug?.prepare(plain, launchers)) ?? plain,
      launchers,
      hasDebugger: debug !== undefined || usesPythonDebugger(words),
      hasDebugPort: Boolean(debug ?? port),
      output: outputKey(setup),
      wiring: (tap) => this.#wiring(tap, createFormat, spec),
    };
    const settings = settingsOf(spec, start, await this.fast.choose(spec, start));
    if (!signal.aborted) await this.spares.prepare(settings, save, step);
    if (!signal.aborted) this.#prepared = { settings, debug };
  }

  /**
   * Releases a spare, or else makes a new `Run`, which spawns the command. `onWrong` is called if
   * a released spare turns out to differ from a cold start.
   */
  start(written: string[], onWrong: () => void): StartedRun {
    const { spec } = this.setup;
    if (!this.#prepared) throw new Error('a start must be prepared first');
    const { settings, debug } = this.#prepared;
    const { launch } = settings;
    const reader = new RunReader();
    const wiring = settings.wiring(reader.tap);
    const output = { reader, lastError: errorReader(wiring, reader) };
    this.#tap = reader.tap;
    removeBytecode(written, launch.env);
    const variables = Object.fromEntries(PROFILE_VARIABLES.map((name) => [name, launch.env[name]]));
    const ending: Pick<RunOptions, 'stop' | 'emit' | 'helpStop'> = {
      stop: {
        signal: spec.signal,
        scope: spec.signalScope,
        timeoutMs: spec.stopTimeout,
        variables,
        cwd: spec.cwd,
        launchers: settings.launchers,
      },
      emit: this.#emit,
      helpStop: (scan) =>
        releaseInspectors(scan, inspectorPort(wordsOf(launch.command), launch.env.NODE_OPTIONS)),
    };
    const { spare, from, origin } = this.spares.take();
    const log = spare?.log ?? this.#newLog(settings);
    if (!spare) (debug?.spawner ? this.#debuggerWiring : wiring)?.beginRun?.();
    const run =
      spare?.run ??
      new Run(this.#system, {
        ...ending,
        launch: log?.probedLaunch ?? launch,
        spawner: debug?.spawner ?? directSpawner(wiring, this.#system.platform),
        scratch: log?.folder,
      });
    spare?.run.begin(ending);
    spare?.release(reader.tap);
    const probed = log && new ProbedRun(run, log);
    if (probed) this.spares.follow({ probed, settings, from, origin, onWrong });
    const leaveDebugger = debug?.follow?.() ?? (() => {});
    return { run, leaveDebugger, probed, settings, origin, ...output };
  }

  /** The `--check` command gets the worker's environment and output, but no stdin. */
  forCheck(): { launch: Launch; spawner: Spawner } {
    return this.#forHelper(this.setup.spec.check, { stdin: 'ignore' });
  }

  /** A compiler gets a stdin that never ends, since esbuild would end along with it. */
  forCompiler(command: string | undefined, tap: Tap): { launch: Launch; spawner: Spawner } {
    const output = { tap, readsAll: true, staysInLine: true };
    return this.#forHelper(command, { ...output, stdin: 'pipe', keepsStdinOpen: true });
  }

  #forHelper(
    command = '',
    options: Omit<OutputOptions, 'name' | 'label'>,
  ): { launch: Launch; spawner: Spawner } {
    const { spec, label } = this.setup;
    const wiring = wireOutput(this.#screen, { name: spec.name, label, isHelper: true, ...options });
    return { launch: this.#launch(command), spawner: directSpawner(wiring, this.#system.platform) };
  }

  async close(): Promise<void> {
    await Promise.all([this.#closeDebugger(), this.spares.stop()]);
  }

  async #closeDebugger(): Promise<void> {
    const opened = await this.#debugger?.opened.catch(() => undefined);
    await opened?.close();
  }

  #newLog({ launch, follows }: RunSettings): ProbeLog | undefined {
    if (follows.length === 0) return undefined;
    const log = ProbeLog.create(launch, follows);
    if (!log && !this.#lacksTempFolder) {
      this.#emit({ type: 'warning', code: 'no-probe', message: NO_TEMPORARY_FOLDER });
    }
    this.#lacksTempFolder = !log;
    return log;
  }

  get #asksForConsole(): boolean {
    return !this.#system.platform.hasSignals && this.setup.spec.signal === 'SIGINT';
  }

  /** A spare and a debugger have to know the program, which assignments before it would hide. */
  #workerLaunch(): Launch {
    const { spec } = this.setup;
    const launch = this.#launch(spec.command);
    return spec.debug || mayWantSpares(spec) ? withoutAssignments(launch) : launch;
  }

  #launch(command: string | string[]): Launch {
    const { spec, label } = this.setup;
    const { interactive, isInBackground } = this.#screen;
    const isPiped = interactive
      ? !interactive.ptys
      : label || isInBackground || spec.ready || spec.pretty || this.#asksForConsole;
    const launch = { command, cwd: spec.cwd, env: readEnvironment(spec) };
    return isPiped ? unbuffered(launch) : launch;
  }

  #wiring(tap: Tap, createFormat: OutputOptions['createFormat'], spec: WorkerSpec): Wiring {
    const { label } = this.setup;
    const wish = this.#asksForConsole ? 'always' : 'when piped';
    const isApart = this.#system.platform.hasConsoles ? wish : undefined;
    // Watchers such as esbuild's end when their stdin does.
    const keepsStdinOpen =
      spec.procfile !== undefined ||
      ((label !== undefined || this.#screen.isInBackground) &&
        needsNoRestart(spec.command, spec.cwd));
    let hasPrompted = false;
    const onPrompt = (): void => {
      const message = promptAdvice(this.#screen, spec.name, this.setup.label);
      if (!hasPrompted) this.#emit({ type: 'warning', code: 'prompt', message });
      hasPrompted = true;
    };
    return wireOutput(this.#screen, {
      name: spec.name,
      label,
      tap,
      readsAll: spec.ready !== undefined,
      createFormat,
      onPrompt,
      stdin: 'inherit',
      keepsStdinOpen,
      isApart,
    });
  }

  async #waitForPort(port: number, signal: AbortSignal): Promise<void> {
    const owner = await portOwner(port);
    if (!owner) return;
    const message = `debug port ${port} is in use by ${owner}; waiting until it is free. Stop that, or choose another port`;
    this.#emit({ type: 'warning', code: 'port-in-use', message });
    do await sleep(PORT_RETRY_MS, undefined, { signal });
    while (!(await isPortFree(port)));
  }
}

function errorReader({ errorsIn }: Wiring, reader: RunReader): StartedRun['lastError'] {
  if (errorsIn !== 'file') return errorsIn && (() => reader.lastError);
  const read = followStderrFile();
  return () => lastErrorIn(read());
}

/** Returns all that decides where output goes, which cannot change once a process has started. */
function outputKey({ spec, label }: WorkerSetup): unknown {
  return [label, !spec.ready, !spec.pretty];
}

/** pino-pretty is loaded only for a worker that asks for it. */
async function loadFormat({ pretty }: WorkerSpec): Promise<OutputOptions['createFormat']> {
  return pretty ? (await import('../output/pretty/format.ts')).createFormat : undefined;
}
