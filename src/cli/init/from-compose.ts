import { join, posix } from 'node:path';
import { errorMessage } from '../../errors.ts';
import { asRecord } from '../../runtimes/manifest.ts';
import { runsServer } from '../../runtimes/self-watching.ts';
import { wordsOf } from '../../util/command.ts';
import { statOrNothing } from '../../util/paths.ts';
import { cwdKey, type Finding, merge } from './finding.ts';
import { isQueueWorker, lastingPrograms, WORKER_NAME } from './programs.ts';
import type { ProjectFiles } from './project-files.ts';
import { describeRemoval, notesOnWatcher, unwatch } from './unwatch.ts';

const COMPOSE_FILE = /^(?:docker-)?compose([.-](?:override|dev|local))?\.ya?ml$/;

type Service = Record<string, unknown>;

/** Takes the commands of the services that are built from the project and seem to be workers. */
export async function fromCompose(files: ProjectFiles): Promise<Finding> {
  const { parse } = await import('yaml');
  const services = new Map<string, { file: string; service: Service }>();
  const notes: string[] = [];
  // A file for development overrides the plain one, whose name is shorter.
  const names = files.paths.filter((path) => COMPOSE_FILE.test(path));
  for (const file of names.sort((a, b) => a.length - b.length)) {
    try {
      const options = { merge: true, logLevel: 'error', maxAliasCount: 10_000 } as const;
      const found = asRecord(asRecord(parse(files.text(file), options)).services);
      for (const [name, service] of Object.entries(found)) {
        const earlier = services.get(name);
        services.set(name, {
          file: earlier && !('command' in asRecord(service)) ? earlier.file : file,
          service: { ...earlier?.service, ...asRecord(service) },
        });
      }
    } catch (error) {
      const [reason = ''] = errorMessage(error).split(/:?\n/);
      notes.push(`${file} was left out, since it is not valid YAML: ${reason}.`);
    }
  }
  const finding = merge(
    [...services].map(([name, { file, service }]) => fromService(name, service, file, files)),
  );
  if (finding.workers.length > 0) {
    notes.push(
      'These commands will run on this machine, without the variables and host names of their containers. Set those in "env" or "envFile".',
      'To reload inside a container instead, install reworker in its image, and put "reworker --" before its command.',
    );
  }
  return merge([finding, { workers: [], notes }]);
}

function fromService(name: string, service: Service, file: string, files: ProjectFiles): Finding {
  const original = commandIn(service.command ?? service.entrypoint);
  if (!original) return merge([]);
  const folder = folderOf(service, files);
  const cwd = join(files.root, folder);
  const unwatched = unwatch(original, cwd);
  const programs = lastingPrograms(unwatched.command, cwd);
  const isKnown = programs.some(isQueueWorker);
  const seemsToBeWorker =
    service.build !== undefined &&
    WORKER_NAME.test(name) &&
    !runsServer(original, cwd) &&
    !programs.some(({ queue }) => queue);
  // A path such as /start-worker exists only in the image.
  const isInImage = wordsOf(unwatched.command).some(
    (word) => word.startsWith('/') && !word.startsWith('/bin/') && !statOrNothing(word),
  );
  if (!isKnown && !seemsToBeWorker) return merge([]);
  if (isInImage) {
    const note = `The service "${name}" in ${file} was left out, since its command names a path inside the container.`;
    return { workers: [], notes: [note] };
  }
  const keys = {
    command: unwatched.command,
    ...cwdKey((isKnown && djangoFolder(folder, unwatched.command, files)) || folder),
  };
  return {
    workers: [{ name, keys, origin: `the service in ${file}${describeRemoval(unwatched)}` }],
    notes: notesOnWatcher(name, unwatched),
  };
}

/** In a compose file, `$$` stands for `$`. A string may span lines, and is still one command. */
function commandIn(value: unknown): string | string[] | undefined {
  const plain = (text: unknown): string => String(text).replaceAll('$$', '$');
  if (Array.isArray(value)) return value.length > 0 ? value.map(plain) : undefined;
  if (typeof value !== 'string') return undefined;
  return plain(value)
    .trim()
    .replace(/("[^"]*"|'[^']*')|\\?\n\s*/g, (_, quoted?: string) => quoted ?? ' ');
}

/** Returns the folder that the service's image is built from, if that is one of the project's. */
function folderOf({ build }: Service, files: ProjectFiles): string {
  const context = typeof build === 'string' ? build : asRecord(build).context;
  const folder = posix.join('.', typeof context === 'string' ? context : '.').replace(/\/$/, '');
  return files.paths.some((path) => path.startsWith(`${folder}/`)) ? folder : '.';
}

/**
 * An image's working folder is not known here. A Django project is run beside manage.py, unless the
 * command gives the path to that file.
 */
function djangoFolder(
  folder: string,
  command: string | string[],
  files: ProjectFiles,
): string | undefined {
  if (/\w\/manage\.py/.test(String(command))) return undefined;
  const isInFolder = (path: string): boolean => folder === '.' || path.startsWith(`${folder}/`);
  const manage = files.named('manage.py').find(isInFolder);
  return manage && posix.dirname(manage);
}
