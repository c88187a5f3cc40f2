import { basename } from 'node:path';
import { findConfig } from '../../config/load.ts';
import { type Finding, type FoundWorker, merge, notesOnly } from './finding.ts';
import { fromCompose } from './from-compose.ts';
import { fromNode } from './from-node.ts';
import { fromProcfile } from './from-procfile.ts';
import { djangoServer, fromPython } from './from-python.ts';
import { isQueueWorker, lastingPrograms, WORKER_NAME } from './programs.ts';
import { ProjectFiles } from './project-files.ts';
import { pythonSources } from './python-sources.ts';

/**
 * Finds a project's workers, without running any of its code. A command that the project has
 * written down is better than one that is worked out from its source. So the first of these that
 * names a worker decides: a Procfile, a compose file, and then package.json with the Python source.
 * A Procfile's other entries, such as its web server, are taken in any case.
 */
export async function discover(root: string): Promise<Finding> {
  const { path = '' } = findConfig(root, false) ?? {};
  const procfile = basename(path).startsWith('Procfile') ? fromProcfile(root, path) : notesOnly();
  const isWorker = ({ name, keys: { command } }: FoundWorker): boolean =>
    WORKER_NAME.test(`${name}/${command}`) || lastingPrograms(command, root).some(isQueueWorker);
  if (procfile.workers.some(isWorker)) return procfile;

  const files = new ProjectFiles(root);
  const sources = pythonSources(files);
  let finding = await fromCompose(files);
  if (finding.workers.length === 0) {
    const python = fromPython(sources);
    // In a Python project, a file such as worker.js more likely runs in a browser.
    finding = merge([finding, python, fromNode(files, python.workers.length === 0)]);
  }
  const needsServer = finding.workers.length > 0 && procfile.workers.length === 0;
  return withValidNames(
    merge([procfile, finding, needsServer ? djangoServer(sources) : notesOnly()]),
  );
}

/** Makes each name one that a config accepts, and that no earlier worker has. */
function withValidNames({ workers, notes }: Finding): Finding {
  const taken = new Set<string>();
  const rename = (wanted: string): string => {
    const valid = wanted.replace(/[^\w.-]+/g, '-').replace(/^[\W_]+/, '') || 'worker';
    let name = valid;
    for (let number = 2; taken.has(name); number++) name = `${valid}-${number}`;
    taken.add(name);
    return name;
  };
  return { workers: workers.map((each) => ({ ...each, name: rename(each.name) })), notes };
}
