import type { WorkerSpec } from '../config/plan.ts';
import type { Emit } from '../events.ts';
import type { ProbedRun } from '../probe/probed-run.ts';
import { followBlindSpots } from './blind-spots.ts';
import { FileUse } from './file-use.ts';

/** A run's last writes can be noticed after its end, so they are remembered for this long. */
const REMEMBER_WRITES_MS = 5000;

/** What the probes of a worker's runs have shown up to one moment. */
export interface Evidence {
  /** What the current run has used. It is absent if no run is current. */
  files: FileUse | undefined;
  /** Why the current run may depend on other files too. */
  blindSpot: string | undefined;
  /** The runs that can have written a file just now. */
  writers: { files: FileUse; probed: { goneAt?: number } }[];
}

/** Tells which files the runs of one worker have used, under `--imports`. */
export class UsedFiles {
  readonly #spec: () => WorkerSpec;
  readonly #emit: Emit;
  readonly #warnedOf = new Set<string>();
  /** The newest run comes first. */
  runs: {
    probed: ProbedRun;
    files: FileUse;
    blindSpotIn: ReturnType<typeof followBlindSpots>;
  }[] = [];

  constructor(spec: () => WorkerSpec, emit: Emit) {
    this.#spec = spec;
    this.#emit = emit;
  }

  /** A kept worker gets no probe, so `--imports` is off for it. */
  get isOn(): boolean {
    return this.#spec().imports === true && !this.#spec().keep;
  }

  follow(probed: ProbedRun): void {
    const { log } = probed;
    const files = new FileUse(log.probedLaunch);
    log.listeners.push((report) => files.note(report));
    const recent = this.runs.filter(
      ({ probed: { goneAt = Infinity } }) => Date.now() - goneAt < REMEMBER_WRITES_MS,
    );
    this.runs = [{ probed, files, blindSpotIn: followBlindSpots(log) }, ...recent];
    // A run without any agent is told of at its boot. Any other blind spot may be a program that
    // soon ends, and is told of only if a save meets it.
    probed.observers.push(() => {
      if (probed.isUp && !log.lastLoadAt && this.#warnedOf.size === 0) this.evidence(true);
    });
  }

  /** With `warns`, the user is also told of a blind spot, once. */
  evidence(warns: boolean): Evidence {
    const [newest] = this.runs;
    const current = newest?.probed.isUp || newest?.probed.stage === 'booting' ? newest : undefined;
    // The processes are listed before the logs are read. One that starts in between has read
    // nothing old.
    const processes = current?.probed.run.inspect() ?? [];
    for (const { probed } of this.runs) probed.log.refresh();
    const known = { files: current?.files, writers: this.runs };
    if (!current?.probed.isUp) return { ...known, blindSpot: 'the worker is still booting' };
    const blindSpot = current.blindSpotIn(processes);
    if (blindSpot && warns && !this.#warnedOf.has(blindSpot)) {
      this.#warnedOf.add(blindSpot);
      const message = `--imports: ${blindSpot}, so every watched file restarts the worker`;
      this.#emit({ type: 'warning', code: 'no-probe', message });
    }
    return { ...known, blindSpot };
  }
}
