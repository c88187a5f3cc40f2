import type { Report } from '../../probe/log.ts';
import { variableOf } from '../../probe/protocol.ts';
import { ImportLists } from './import-lists.ts';

/** RQ sets these for each job. They are no part of the boot, however soon a job comes. */
export const SET_FOR_JOBS = ['RQ_WORKER_ID', 'RQ_JOB_ID'];

export interface VariableChange {
  name: string;
  /** This is `NAME=value`, or `NAME` alone if the variable is removed. */
  text: string;
  /** The library whose import has made the change. It is empty if the project has. */
  by: string;
  /** This is the place of the change among the imports. */
  librariesBefore: number;
}

/** How the first process of a run has set itself up, in the order that matters to a spare. */
export class Setup {
  /** These are in the order of their import, each with the changes that were made before it. */
  readonly libraries = new Map<string, readonly VariableChange[]>();
  /** An ES module imports these libraries, and they may have been evaluated later than listed. */
  readonly linked = new Set<string>();
  /** These libraries were first imported after the boot. */
  readonly forJobs = new Set<string>();
  readonly projectModules = new Set<string>();
  readonly importLists: ImportLists;
  /** This has the loggers that existed, each time that logging was configured. */
  readonly loggers: string[][] = [];
  changes: readonly VariableChange[] = [];
  /** The URL of Node's `require.main`. */
  main: string | undefined;
  /** Why a worker that sets itself up like this can have no spare. */
  whyNoSpare: string | undefined;
  hasBooted = false;
  /** A job has changed the environment. No spare can repeat that, or import what comes after. */
  #isOver = false;

  /** A run that a spare has started adds to the lists that the plan has. */
  constructor(importLists = new ImportLists()) {
    this.importLists = importLists;
  }

  note({ kind, fields }: Report): void {
    const [text = '', by = ''] = fields;
    const isChange = kind === 'variable' && !SET_FOR_JOBS.includes(variableOf(text));
    this.#isOver ||= isChange && this.hasBooted;
    if (this.#isOver) return;
    if (isChange) {
      const change = { name: variableOf(text), text, by, librariesBefore: this.libraries.size };
      this.changes = [...this.changes, change];
    }
    // A linked library has shown when it is evaluated, and moves to that place.
    if (kind === 'library' && this.linked.delete(text)) this.libraries.delete(text);
    if ((kind === 'library' || kind === 'linked') && !this.libraries.has(text)) {
      this.libraries.set(text, this.changes);
      if (this.hasBooted) this.forJobs.add(text);
    }
    if (kind === 'linked') this.linked.add(text);
    if (kind === 'module') {
      this.projectModules.add(text);
      this.importLists.add(text);
    }
    if (kind === 'loggers') this.loggers.push(fields);
    if (kind === 'main') this.main = text;
    if (kind === 'unfit') this.whyNoSpare = text;
    if (kind === 'left') this.whyNoSpare = 'the command replaces itself with another program';
  }
}
