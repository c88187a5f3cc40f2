// What a user should know about a warm start, though it is no reason to start cold.
import { libraryName } from '../../probe/protocol.ts';
import { formatDuration } from '../../util/text.ts';
import type { Advice } from '../slot.ts';
import type { Setup } from './setup.ts';

const TRACERS =
  /^(opentelemetry(?=\.instrumentation)|dd-?trace|newrelic|elastic-apm-node|@opentelemetry(?=\/(sdk-node|.*instrumentation))|@sentry(?=\/(node|nestjs)$))\b/;
const SLOW_CHECKS_MS = 1000;

export function adviceOnTracer({ libraries }: Setup): Advice | undefined {
  const [tracer] = [...libraries.keys()].flatMap((name) => TRACERS.exec(libraryName(name)) ?? []);
  const message = `libraries are imported before ${tracer} can patch them, so traces may be missing. Name such a library in --warm-exclude`;
  return tracer ? { code: 'warm-tracing', message } : undefined;
}

export function adviceOnVariable(
  { libraries, changes }: Setup,
  unstable: Set<string>,
): Advice | undefined {
  const { name: variable, librariesBefore = 0 } =
    changes.find(({ name }) => unstable.has(name)) ?? {};
  const library = libraryName([...libraries.keys()][librariesBefore] ?? '');
  const message = `the worker gives ${variable} a new value at each start, so ${library} and the libraries after it are imported cold`;
  return variable && library ? { code: 'cold-start', message } : undefined;
}

export function adviceOnChecks([ms, caller]: string[]): Advice | undefined {
  const how = caller?.startsWith('celery')
    ? 'set CELERY_SKIP_CHECKS=1'
    : 'add --skip-checks to the command';
  const message = `Django's checks took ${formatDuration(Number(ms))} of this boot. To skip them, ${how}`;
  return Number(ms) > SLOW_CHECKS_MS ? { code: 'slow-checks', message } : undefined;
}
