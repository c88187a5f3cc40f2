// What a user should know of a warm start, though it is no reason to start cold.
import type { EventOf } from '../../events.ts';
import { formatDuration } from '../../util/text.ts';
import { namesIn, type SparePlan } from './plan.ts';
import type { Boot } from './setup.ts';

export type Advice = Pick<EventOf<'warning'>, 'code' | 'message'>;

const TRACERS =
  /^(opentelemetry(?=\.instrumentation)|dd-?trace|newrelic|elastic-apm-node|@opentelemetry(?=\/(sdk-node|.*instrumentation))|@sentry(?=\/(node|nestjs)$))\b/;
const SLOW_CHECKS_MS = 1000;

export function adviceOnPlan(boot: Boot, plan: SparePlan): Advice[] {
  const advice: Advice[] = [];
  const [tracer] = namesIn(boot).flatMap((name) => TRACERS.exec(name)?.[0] ?? []);
  if (tracer) {
    const message = `--warm: libraries are imported before ${tracer} can patch them, so traces may be missing. Name such a library in --warm-exclude`;
    advice.push({ code: 'warm-tracing', message });
  }
  const { library, variable } = plan.firstAfterUnstable() ?? {};
  if (variable) {
    const message = `--warm: the worker gives ${variable} a new value at each start, so ${library} and the libraries after it are imported cold`;
    advice.push({ code: 'cold-start', message });
  }
  return advice;
}

export function adviceOnChecks({ checks }: Boot): Advice | undefined {
  if (!checks || checks.durationMs <= SLOW_CHECKS_MS) return undefined;
  const how = checks.caller.startsWith('celery')
    ? 'set CELERY_SKIP_CHECKS=1'
    : 'add --skip-checks to the command';
  const message = `--warm: Django's checks took ${formatDuration(checks.durationMs)} of this boot. To skip them, ${how}`;
  return { code: 'slow-checks', message };
}
