import { errorCode, errorMessage, ReworkerError, shortageIn } from '../errors.ts';
import { parseArguments, type Request } from './arguments.ts';
import { DETACHED_VARIABLE, detach } from './background/detach.ts';
import { runDetached } from './background/detached.ts';
import { control } from './control/client.ts';
import { quit } from './control/quit.ts';
import { printExplanation } from './explain.ts';
import { printLogs } from './logs/command.ts';
import { freeInspectorPort, launch } from './run.ts';
import { say } from './say.ts';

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

async function main(): Promise<void> {
  await freeInspectorPort();
  const request = parseArguments(process.argv.slice(2));
  switch (request.kind) {
    case 'run':
      process.exitCode = await run(request);
      return;
    case 'explain':
      return printExplanation(request.paths, request.options);
    case 'control':
      return control(request.command, request.json);
    case 'logs':
      return printLogs(request);
    case 'quit':
      return quit(request.now);
    case 'help':
      process.stdout.write(request.text);
      return;
    case 'init':
      return (await import('./init/command.ts')).init(process.cwd());
    case 'completions':
      return (await import('./completions/command.ts')).printCompletions(
        request.shell,
        request.typed,
      );
  }
}

/** Resolves to the exit status. */
async function run({ options, reword, isDetached }: Request & { kind: 'run' }): Promise<number> {
  if (!isDetached) return (await launch(options, { reword })).ended;
  if (!process.env[DETACHED_VARIABLE]) return detach();
  // The workers get the environment that the user's command had.
  delete process.env[DETACHED_VARIABLE];
  return runDetached(options, reword);
}
