import type { Options } from '../config/schema.ts';
import { describeLinks } from '../output/messages.ts';
import {
  type Explanation,
  explain,
  explainPaths,
  type PathVerdict,
  type StopExplanation,
} from '../supervisor/explain.ts';
import { count, formatDuration, printable } from '../util/text.ts';
import { askToExplain } from './control/client.ts';

export async function printExplanation(paths: string[], options: Options): Promise<void> {
  const lines =
    paths.length > 0
      ? (await verdictsOn(paths, options)).map(verdictLine)
      : overview(await explain(options));
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

/**
 * A running reworker is asked only if the user gave no command and no flag but `--imports`.
 * Otherwise the question is about a reworker that would run with those arguments.
 */
async function verdictsOn(paths: string[], options: Options): Promise<PathVerdict[]> {
  const { config, imports, ...others } = options;
  const isAboutRunning =
    config === true && Object.values(others).every((value) => value === undefined);
  const answers = isAboutRunning ? await askToExplain(paths) : [];
  return answers.length > 0 ? answers : explainPaths(paths, options);
}

function verdictLine({ path, worker, watched, reason, exists }: PathVerdict): string {
  const verdict = [watched ? 'restarts' : 'does not restart', worker].filter(Boolean).join(' ');
  return `${path}: ${verdict} · ${reason}${exists ? '' : ' · does not exist yet'}`;
}

function overview({ config, workers, sources, largest, notes }: Explanation): string[] {
  const size = ({ files, folders }: { files: number; folders: number }): string =>
    `${count(files, 'file')} in ${count(folders, 'folder')}`;
  return [
    ...(config ? [`config: ${config}`] : []),
    ...workers.map(
      (worker) =>
        `${worker.name ?? 'watched'}: ${worker.roots.join(', ')} · ${size(worker)}${worker.kept ? ' · kept running' : ''}`,
    ),
    ...workers.flatMap(({ name, linked }) =>
      linked.length > 0
        ? `linked${name ? ` to ${name}` : ''}: ${describeLinks(linked, Infinity)}`
        : [],
    ),
    ...workers.flatMap(({ name, stop }) =>
      stop ? `profile${name ? ` of ${name}` : ''}: ${stopLine(stop)}` : [],
    ),
    `source: ${sources.join(', ') || 'fs.watch'}`,
    ...(largest.length > 0 ? ['largest folders:'] : []),
    ...largest.map((folder) => `  ${folder.path} · ${size(folder)}`),
    ...notes.map((note) => `note: ${note}`),
  ];
}

function stopLine({ profile, library, signal, timeoutMs }: StopExplanation): string {
  const how = `${signal}, then ${Number.isFinite(timeoutMs) ? `${formatDuration(timeoutMs)} to finish` : 'no deadline'}`;
  if (library) return `none in the command, but the project depends on ${library} · ${how}`;
  return profile
    ? `${profile} · ${how}`
    : `none in the command · ${how}, unless a known queue is among its processes`;
}
