import { errorCode, errorMessage, ReworkerError, shortageIn } from '../errors.ts';
import { printable } from '../util/text.ts';
import { parseArguments } from './arguments.ts';
import { control } from './control/client.ts';
import { printExplanation } from './explain.ts';
import { freeInspectorPort, run } from './run.ts';

// A closed terminal or pipe must not crash reworker before it has stopped the workers.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

main().catch((error: unknown) => {
  if (!(error instanceof ReworkerError)) throw error;
  if (error.status !== 0) say(error.message);
  process.exitCode = error.status;
});

// After an unexpected error no state can be trusted, so reworker exits at once. The guardian then
// stops the workers gracefully.
process.on('uncaughtException', (error) => {
  const shortage = shortageIn(error);
  if ('syscall' in error && error.syscall === 'uv_cwd' && errorCode(error) === 'ENOENT') {
    say('the working folder has been deleted. Go to the project again with cd.');
  } else if (shortage) say(`cannot go on, since ${shortage}: ${errorMessage(error)}`);
  else process.stderr.write(`${error.stack}\n`);
  process.exit(1);
});

function say(message: string): void {
  process.stderr.write(`reworker: ${printable(message)}\n`);
}

async function main(): Promise<void> {
  await freeInspectorPort();
  const request = parseArguments(process.argv.slice(2));
  if (request.kind === 'run') process.exitCode = await run(request.options, request.reword);
  else if (request.kind === 'explain') await printExplanation(request.paths, request.options);
  else await control(request.command, request.json);
}
