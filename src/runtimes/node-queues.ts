import { Manifest } from './manifest.ts';

/** Libraries that install no signal handler, and the call that lets their job in hand finish. */
const DRAINS: Record<string, string> = {
  bullmq: 'worker.close()',
  bull: 'queue.close()',
  'bee-queue': 'queue.close(60000)',
  'pg-boss': 'boss.stop()',
  agenda: 'agenda.drain()',
};

/** What to tell the user when a Node worker in this folder has died of its stop signal, if it may have had a job. */
export function missingHandlerAdvice(cwd: string, signal: string): string | undefined {
  const dependencies = Manifest.nearest(cwd)?.dependencies({ dev: true }) ?? [];
  const library = Object.keys(DRAINS).find((name) => dependencies.includes(name));
  if (!library) return undefined;
  const handler = `process.on('${signal}', async () => { await ${DRAINS[library]}; process.exit(); })`;
  return `the worker died of ${signal}, which cuts off any ${library} job in hand. If it has no handler, add: ${handler}`;
}
