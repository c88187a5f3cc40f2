import type { Options } from '../config/schema.ts';
import { type Explanation, explain, explainPaths, type PathVerdict } from '../supervisor/explain.ts';
import { count, printable } from '../util/text.ts';

export async function printExplanation(paths: string[], options: Options): Promise<void> {
  const lines = paths.length > 0 ? explainPaths(paths, options).map(verdictLine) : overview(await explain(options));
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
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
    ...workers.map((worker) => `${worker.name ?? 'roots'}: ${worker.roots.join(', ')} · ${size(worker)}`),
    `source: ${sources.join(', ') || 'fs.watch'}`,
    ...(largest.length > 0 ? ['largest folders:'] : []),
    ...largest.map((folder) => `  ${folder.path} · ${size(folder)}`),
    ...notes.map((note) => `note: ${note}`),
  ];
}
