export { watchmedoOptions } from './cli/auto-restart.ts';
export type { LogOptions } from './config/log-options.ts';
export type { Options } from './config/schema.ts';
export { ReworkerError } from './errors.ts';
export {
  EVENTS_VERSION,
  type EventOf,
  type Exit,
  type FileChange,
  type LinkedPackage,
  type ReworkerEvent,
  type WarningCode,
} from './events.ts';
export {
  type Explanation,
  explain,
  explainPaths,
  type PathVerdict,
  type StopExplanation,
} from './supervisor/explain.ts';
export {
  type FreshOptions,
  type Supervisor,
  type SupervisorEvents,
  supervise,
} from './supervisor/supervisor.ts';
export type { WorkerStatus } from './supervisor/worker-status.ts';
