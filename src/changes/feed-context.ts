import type { WorkerSpec } from '../config/plan.ts';
import type { Emit } from '../events.ts';
import { quoteCommand } from '../output/messages.ts';
import { displayPath } from '../util/paths.ts';

/** What the feed and its parts know of their worker. */
export interface FeedContext {
  spec(): WorkerSpec;
  /** The folder that the paths in events are relative to. */
  shownFrom: string;
  emit: Emit;
}

/** Tells the user of a change that restarts nothing, though the worker depends on it. */
export function warnNotApplied(
  { spec, shownFrom, emit }: FeedContext,
  path: string,
  why: string,
): void {
  const message = `${displayPath(shownFrom, path)} has changed, but ${why}. Run ${quoteCommand('restart', spec().name)}`;
  emit({ type: 'warning', code: 'not-applied', message });
}
