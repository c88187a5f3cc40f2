import { join, posix } from 'node:path';
import { errorMessage } from '../../errors.ts';
import { commandsIn } from '../../runtimes/command-line.ts';
import { asRecord } from '../../runtimes/manifest.ts';
import { runsServer } from '../../runtimes/self-watching.ts';
import { nestedWordsOf, shownLine } from '../../util/command.ts';
import { statOrNothing } from '../../util/paths.ts';
import { cwdKey, type Finding, merge, notesOnly } from './finding.ts';
import { isQueueWorker, lastingPrograms } from './programs.ts';
import type { ProjectFiles } from './project-files.ts';
import { describeRemoval, notesOnWatcher, unwatch } from './unwatch.ts';

const COMPOSE_FILE = /^(?:docker-)?compose([.-](?:override|dev|local))?\.ya?ml$/;
/** Matches `mail-worker` and `celerybeat`, but not `worker-migrate`. */
const WORKER_SERVICE = /(worker|consumer|processor|beat|scheduler)s?$/i;

type Service = Record<string, unknown>;

/** Takes the commands of the services that are built from the project and seem to be workers. */
export async function fromCompose(files: ProjectFiles): Promise<Finding> {
  const { parse } = await import('yaml');
  const services = new Map<string, { file: string; service: Service }>();
  const notes: string[] = [];
  // A later file overrides an earlier one, so the variants for development come last.
  const rankOf = (file: string): number =>
    (COMPOSE_FILE.exec(file)?.[1] ? 2 : 0) + (file.startsWith('compose') ? 1 : 0);
  const names = files.paths.filter((path) => COMPOSE_FILE.test(path));
  for (const file of names.sort((a, b) => rankOf(a) - rankOf(b))) {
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
  return merge([finding, notesOnly(...notes)]);
}

function fromService(name: string, service: Service, file: string, files: ProjectFiles): Finding {
  const folder = folderOf(service, files);
  const cwd = join(files.root, folder);
  const written = commandOfService(service, cwd);
  if (!written) return notesOnly();
  const { command: lasting, hadSteps } = withoutSteps(written, cwd);
  const unwatched = unwatch(lasting, cwd);
  const { command } = unwatched;
  const programs = lastingPrograms(command, cwd);
  const isKnown = programs.some(isQueueWorker);
  const seemsToBeWorker =
    service.build !== undefined &&
    WORKER_SERVICE.test(name) &&
    !runsServer(command, cwd) &&
    !programs.some(({ queue }) => queue);
  if (!isKnown && !seemsToBeWorker) return notesOnly();
  const source = `service "${name}" in ${file}`;
  if (needsImage(command))
    return notesOnly(
      `The ${source} was left out, since its command works only inside its container.`,
    );

  const keys = { command, ...cwdKey((isKnown && djangoFolder(folder, command, files)) || folder) };
  const notes = notesOnWatcher(name, unwatched);
  if (hadSteps)
    notes.push(
      `The ${source} runs other commands before its worker. They were left out, since they are meant for a container.`,
    );
  return { workers: [{ name, keys, origin: `the ${source}${describeRemoval(unwatched)}` }], notes };
}

/** An entrypoint is left out if the command is a worker by itself, as it then only prepares. */
function commandOfService(service: Service, cwd: string): string | undefined {
  const [entrypoint, command] = [service.entrypoint, service.command].map(lineOf);
  if (command && lastingPrograms(unwatch(command, cwd).command, cwd).some(isQueueWorker))
    return command;
  return [entrypoint, command].filter(Boolean).join(' ') || undefined;
}

/**
 * Turns a list or a string into one shell line. Compose fills in `${NAME}` in both, as the shell
 * will, and takes `$$` for `$`. A string may span lines, and is still one command.
 */
function lineOf(value: unknown): string {
  const isScalar = (each: unknown): boolean => typeof each !== 'object';
  const line = Array.isArray(value) && value.every(isScalar) ? shownLine(value.map(String)) : value;
  if (typeof line !== 'string') return '';
  return line
    .replaceAll('$$', '$')
    .trim()
    .replace(/("[^"]*"|'[^']*')|\\?\n\s*/g, (_, quoted?: string) => quoted ?? ' ');
}

/**
 * What runs before the worker, such as `rm -rf /tmp/* &&`, could do harm outside a container. So
 * only the commands that keep running are taken. That also unwraps an `sh -c`.
 */
function withoutSteps(line: string, cwd: string): { command: string; hadSteps: boolean } {
  const all = commandsIn(line, cwd).filter(({ argv }) => argv.length > 0);
  const hadSteps = all.some(({ isLasting }) => !isLasting);
  const last = all.findLast(({ isLasting }) => isLasting);
  const isRewritten = last && (hadSteps || /^\S*\bb?a?sh -\w*c /.test(line));
  if (!isRewritten) return { command: line, hadSteps };
  const redirection = last.words.findIndex((word) => /^\d?[<>]/.test(word));
  return {
    command: shownLine(last.words.slice(0, redirection < 0 ? undefined : redirection)),
    hadSteps,
  };
}

/** Whether it names a path that this machine lacks, or only gives flags to the image's program. */
function needsImage(command: string): boolean {
  const words = nestedWordsOf(command);
  const paths = words.flatMap((word) => /^(?:[\w-]+=)?(\/.+)/.exec(word)?.[1] ?? []);
  return words[0]?.startsWith('-') || paths.some((path) => !statOrNothing(path));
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
function djangoFolder(folder: string, command: string, files: ProjectFiles): string | undefined {
  if (/\w\/manage\.py/.test(command)) return undefined;
  const isInFolder = (path: string): boolean => folder === '.' || path.startsWith(`${folder}/`);
  const manage = files.named('manage.py').find(isInFolder);
  return manage && posix.dirname(manage);
}
