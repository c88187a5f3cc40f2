import { ReworkerError } from '../errors.ts';
import { printable } from '../util/text.ts';
import { parseArguments } from './arguments.ts';
import { freeInspectorPort, run } from './run.ts';

// A closed terminal or pipe must not keep us from stopping the workers.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

try {
  await freeInspectorPort();
  const request = parseArguments(process.argv.slice(2));
  if (request.kind === 'run') process.exitCode = await run(request.options);
  else if (request.kind === 'explain')
    await (await import('./explain.ts')).printExplanation(request.paths, request.options);
  else if (request.kind === 'control') await (await import('./control-client.ts')).control(request.order, request.json);
} catch (error) {
  if (!(error instanceof ReworkerError)) throw error;
  process.stderr.write(`reworker: ${printable(error.message)}\n`);
  process.exitCode = error.status;
}
