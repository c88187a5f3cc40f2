import { basename } from 'node:path';
import { stepsOf } from '../runtimes/command-line.ts';
import { isLauncher, isShell, programName } from '../runtimes/programs.ts';
import { pythonArgv } from '../runtimes/python.ts';
import type { Launch } from '../util/command.ts';
import type { Report } from './report.ts';

/** Launchers that may have built something. */
const BUILDERS = /^(make|just)$/;
/** They hold no code of the project. esbuild serves tsx, which hands it the text. */
const HELPERS = /^(esbuild|tee)$/;
const BUILDS_NOTHING =
  /^(cd|export|unset|source|\.|set|umask|ulimit|trap|echo|printf|sleep|mkdir|rm|true|test|\[\[?|fi|done|esac|exit)$/;

/** Why a run may depend on files that its report does not name. Nothing if the report is the whole story. */
export function doubtAbout(
  launch: Launch,
  processes: { pid: number; argv: string[] }[],
  report: Report,
): string | undefined {
  if (report.isLost) return `the probe cannot write to ${report.folder}`;
  const silent = processes.filter(({ pid }) => !report.processes.has(pid));
  const stranger = silent.find(({ argv }) => !isPassive(argv));
  if (stranger || silent.length === processes.length) {
    return `${basename(stranger?.argv[0] ?? '') || 'the worker'} does not report what it loads`;
  }
  // A shell shows the script that a package manager has found for itself.
  const commands = [launch.command, ...silent.map(({ argv }) => argv).filter(isShell)];
  const [builder] = commands.flatMap((command) => buildersIn({ ...launch, command }));
  return builder && `${builder} runs before the worker, and may build from any file`;
}

function isPassive(argv: string[]): boolean {
  const name = programName(argv);
  return isShell(argv) || HELPERS.test(name) || (isLauncher(argv) && !BUILDERS.test(name));
}

/** Python reports all that it reads, so a step in Python is none. */
function buildersIn(launch: Launch): string[] {
  const steps = stepsOf(launch.command, launch.cwd);
  const last = steps.findLastIndex(({ isLasting }) => isLasting);
  return steps
    .filter(({ isLasting }, index) => index < last && !isLasting)
    .flatMap(({ argv }) => (argv[0] && !BUILDS_NOTHING.test(argv[0]) && !pythonArgv(argv, launch) ? argv[0] : []));
}
