import { resolve } from 'node:path';
import { ReworkerError, shortageIn } from '../errors.ts';
import { interpreterFor } from '../runtimes/invocation.ts';
import { adviceOnMissing } from '../runtimes/missing-program.ts';
import { findProgram, type Launch, placesOf } from '../util/command.ts';
import { statOrNothing } from '../util/paths.ts';

/** Turns a failed spawn's error code into an error that names the cause and the fix. */
export function cannotRun(
  launch: Launch,
  code: string | undefined,
  message: string,
): ReworkerError {
  const [file = ''] = [launch.command].flat();
  const refusal = (reason: string, status: number): ReworkerError =>
    new ReworkerError(`cannot run "${file}": ${reason}`, status);
  const cause = Object.assign(new Error(message), { code });
  const shortage = shortageIn(cause);
  if (shortage) return new ReworkerError(`cannot run "${file}": ${shortage}`, 126, cause);
  // A search of PATH also fails with EACCES if the program does not exist and the user may not
  // enter one of the folders. So permissions are blamed only for a path, or for a file that was
  // found.
  if (
    code === 'EACCES' &&
    (file.includes('/') || placesOf(file, launch).some((path) => statOrNothing(path)))
  ) {
    return refusal(
      'permission denied. Make it executable (chmod +x), or put its interpreter before it.',
      126,
    );
  }
  if (code !== 'ENOENT' && code !== 'EACCES') return refusal(message, 126);
  if (!statOrNothing(launch.cwd))
    return refusal(`its working folder, ${launch.cwd}, is gone.`, 126);
  if (findProgram(file, launch)) {
    return refusal(
      'the interpreter in its #! line does not exist. Check that line, also for a CRLF ending.',
      126,
    );
  }
  if (/^\w+=/.test(file))
    return refusal('no shell is added. Put env before it, or the variable before reworker.', 127);
  if (/\s/.test(file))
    return refusal('no such command. Pass it as separate words, or through sh -c.', 127);
  if (statOrNothing(resolve(launch.cwd, file))?.isFile()) {
    const interpreter = interpreterFor(file);
    const example = interpreter ? ` (${interpreter} ${file})` : '';
    return refusal(
      `it is not on PATH. Put its interpreter before it${example}, or write ./${file}.`,
      127,
    );
  }
  return refusal(`no such command. ${adviceOnMissing(file, launch.cwd)}`, 127);
}
