// The table of programs that reworker knows. `identify` in programs.ts looks a process or a command up in it.
import { join } from 'node:path';
import { foldersUpFrom, statOrNothing } from '../util/paths.ts';
import type { Invocation } from './invocation.ts';
import { Manifest } from './manifest.ts';
import { afterDashes, forNodemon, forWatchfiles, without } from './without-watcher.ts';

export type Variable = (name: string) => string | undefined;

/** A program whose job is to start another and wait for it. The stop signal goes to what it has started. */
export interface Launcher {
  /**
   * `command`: its arguments are a command, as with `uv run`. `task`: it looks a task up, as `make` does.
   * `tasks`: it may run several at once, and stop the others when one ends. `source`: it runs source files.
   */
  starts: 'command' | 'task' | 'tasks' | 'source';
  /** It may build from files that no probe sees. */
  builds?: boolean;
  /** What it starts is Node, unless its arguments name another program. */
  isForNode?: boolean;
  /** Without this, it always launches. */
  when?(call: Invocation, cwd: string): boolean;
}

/** A queue's worker. It looks after its own children, and finishes its job on one SIGTERM or SIGINT. */
export interface Profile {
  name: string;
  /** Its commands in Django's manage.py. */
  commands?: RegExp;
  /** The one to use, where the other of the two signals loses the job. */
  onlySignal?(args: string[], variable: Variable): NodeJS.Signals | undefined;
  /** Sent one by one before SIGKILL, for as long as it lives. */
  lastResort?(args: string[]): NodeJS.Signals[];
  /** Whether it has started copies of itself, to which it does not pass the signal on. */
  hasSilentCopies?(args: string[]): boolean;
  /** How long after its stop signal it may still take a new job. Without this, it may until it is gone. */
  takesJobsForMs?: number;
  /** Whether it sends tasks on a schedule, so that two runs side by side could send one twice. */
  isScheduler?(args: string[]): boolean;
  /** By its source, Ctrl-C does not let its job finish on Windows. */
  losesJobOnWindows?: boolean;
}

/** A queue that a project's own script may run. */
export interface Library {
  /** As a package.json or a Python manifest names it. */
  name: string;
  /** For one that installs no signal handler: the source of a handler that lets its job in hand finish. */
  handler?: string;
  /** What the worker has to do besides. */
  alsoNeeds?: string;
}

export interface Row {
  /** Of the program, its script or its Python module. */
  names?: string[];
  /** Every script of these installed packages is this program. */
  packages?: string[];
  /** The names of its script where that lies outside any installed package. */
  standaloneScripts?: RegExp;
  /** For a program that its name does not give away, such as a task of rake's. This beats every other row. */
  matches?(call: Invocation, cwd: string): boolean;
  launcher?: Launcher;
  /** Its `-e` or `-f` names an env file. */
  readsEnvFiles?: boolean;
  queue?: Profile;
  libraries?: { node?: Library[]; python?: Library[] };
  /** Whether it watches files for itself, given its arguments in one line. `--watch` and `--reload` need no
   * row. False if they say nothing of all that it runs. */
  watches?: RegExp | false;
  /** If, called this way, it restarts a worker: the command to write in its place. Empty where that cannot be told. */
  withoutWatcher?(argv: string[], args: string[]): string[] | undefined;
  /** A broker, a database or the like, which holds no code of the project. */
  isServer?: boolean;
  /** It exits with 0 from time to time, and counts on being started again. */
  endsByDesign?: boolean;
}

const ALWAYS = /^/;
const words = (list: string): string[] => list.split(' ');
const python = (list: string): Row['libraries'] => ({
  python: words(list).map((name) => ({ name })),
});

const closing = (call: string): string => `async () => { await ${call}; process.exit(); }`;
/** Huey takes short flags run together, and any start of a long one. */
const HUEY_SIGNAL = /(?:^| )(?:-[CSfnqv]*g ?|--g[a-z-]*[ =])(INT|TERM)\b/g;

const FOR_NODE: Launcher = { starts: 'task', isForNode: true };
const MONOREPO: Launcher = { starts: 'tasks', builds: true, isForNode: true };

const LAUNCHERS: Row[] = [
  { names: ['npm'], packages: ['npm'], standaloneScripts: /^np[mx](-cli)?$/, launcher: FOR_NODE },
  {
    names: words('yarn yarnpkg'),
    packages: ['yarn', '@yarnpkg/cli-dist'],
    standaloneScripts: /^yarn(-\d.*)?$/,
    launcher: FOR_NODE,
  },
  { names: words('pnpm pn'), packages: ['pnpm'], standaloneScripts: /^pnpm$/, launcher: FOR_NODE },
  { names: words('npx pnpx pnx bunx'), launcher: { starts: 'command', isForNode: true } },
  { names: ['corepack'], packages: ['corepack'], launcher: { starts: 'command', isForNode: true } },
  {
    names: words('cross-env cross-env-shell'),
    packages: ['cross-env'],
    launcher: { starts: 'command' },
  },
  {
    names: ['dotenv'],
    packages: words('dotenv dotenv-cli'),
    launcher: { starts: 'command' },
    readsEnvFiles: true,
  },
  {
    names: ['dotenvx'],
    packages: ['@dotenvx/dotenvx'],
    launcher: { starts: 'command' },
    readsEnvFiles: true,
  },
  {
    names: ['env-cmd'],
    packages: ['env-cmd'],
    launcher: { starts: 'command' },
    readsEnvFiles: true,
  },
  { names: words('uv uvx'), launcher: { starts: 'command' } },
  ...words('poetry pdm pipenv hatch').map(
    (name): Row => ({ names: [name], packages: [name], launcher: { starts: 'command' } }),
  ),
  { names: words('time timeout gtimeout'), launcher: { starts: 'command' } },
  { names: words('poe poethepoet'), packages: ['poethepoet'], launcher: { starts: 'task' } },
  { names: words('make gmake just'), launcher: { starts: 'task', builds: true } },
  { names: ['mise'], launcher: { starts: 'tasks', builds: true } },
  { names: ['turbo'], packages: ['turbo'], launcher: MONOREPO, watches: /^watch( |$)/ },
  { names: ['nx'], packages: ['nx'], launcher: MONOREPO },
  {
    names: words('npm-run-all npm-run-all2 run-p run-s'),
    packages: words('npm-run-all npm-run-all2'),
    launcher: MONOREPO,
    watches: false,
  },
  {
    names: words('concurrently conc'),
    packages: ['concurrently'],
    launcher: MONOREPO,
    watches: false,
  },
  {
    names: ['go'],
    launcher: { starts: 'source', builds: true, when: ({ args }) => args.includes('run') },
  },
  {
    names: ['tsx'],
    packages: ['tsx'],
    launcher: { starts: 'source', isForNode: true },
    watches: /^watch( |$)/,
    withoutWatcher: (argv, [first]) =>
      first === 'watch'
        ? without(argv, /^(watch|--clear-screen)$/, /^--(include|exclude|ignore)$/)
        : undefined,
  },
  {
    names: ['nest'],
    packages: ['@nestjs/cli'],
    launcher: { starts: 'source', builds: true, isForNode: true },
    watches: /(^| )-w( |$)/,
    withoutWatcher: (argv, [first]) =>
      first === 'start' ? without(argv, /^(-w|--watch)$/) : undefined,
  },
  {
    names: ['bun'],
    launcher: { ...FOR_NODE, when: isBunLaunching },
    watches: /(^| )--hot( |$)/,
    withoutWatcher: (argv, args) =>
      args.includes('build') ? undefined : without(argv, /^--(watch|hot)$/),
  },
  {
    names: ['deno'],
    // npm's package of Deno starts it through a Node script.
    packages: ['deno'],
    launcher: {
      starts: 'task',
      builds: true,
      when: ({ runtime, args }) => runtime === 'node' || args[0] === 'task',
    },
    withoutWatcher: (argv) => without(argv, /^--watch(-hmr)?$/),
  },
];

const QUEUES: Row[] = [
  {
    names: words('celery celeryd'),
    libraries: python('celery'),
    queue: {
      name: 'Celery',
      commands: /celery/,
      // The threads and solo pools look at the signal only when a wait of 2 s for the broker has ended.
      takesJobsForMs: 3000,
      onlySignal: (_args, variable) =>
        variable('REMAP_SIGTERM') === 'SIGQUIT' ? 'SIGINT' : undefined,
      // A worker returns its prefetched tasks to the queue as it ends. From 5.5 on, the first two only ask it to.
      lastResort: (args) => (args.includes('beat') ? [] : ['SIGQUIT', 'SIGQUIT', 'SIGQUIT']),
      isScheduler: (args) => args.some((word) => /^(beat|--beat|-[EBD]*B[EBD]*)$/.test(word)),
    },
  },
  {
    names: words('rq rqworker rq.cli'),
    libraries: python('rq django-rq'),
    queue: {
      name: 'RQ',
      commands: /^rqworker(-pool)?$/,
      takesJobsForMs: 1000,
      isScheduler: ([first]) => first === 'cron',
    },
  },
  {
    names: words('dramatiq dramatiq-gevent'),
    libraries: python('dramatiq django-dramatiq'),
    queue: {
      name: 'Dramatiq',
      // It looks at the signal once a second, and its threads then wait a second more for a job.
      takesJobsForMs: 3000,
      losesJobOnWindows: true,
    },
    withoutWatcher: (argv) => without(argv, /^--watch-use-polling$/, /^--watch$/),
  },
  {
    names: words('huey_consumer huey.bin.huey_consumer'),
    libraries: python('huey'),
    queue: {
      name: 'Huey',
      commands: /^run_huey$/,
      takesJobsForMs: 2000,
      onlySignal: (args) =>
        [...args.join(' ').matchAll(HUEY_SIGNAL)].at(-1)?.[1] === 'TERM' ? 'SIGTERM' : 'SIGINT',
      isScheduler: (args) => !args.some((word) => /^(-[CSfqv]*n|--no-p)/.test(word)),
    },
  },
  {
    libraries: python('django-tasks django-tasks-db'),
    queue: { name: 'Django tasks', commands: /^db_worker$/, takesJobsForMs: 1000 },
  },
  {
    libraries: python('django-q2 django-q'),
    names: ['qcluster'],
    queue: { name: 'django-q2', commands: /^qcluster$/ },
  },
  {
    names: ['procrastinate'],
    libraries: python('procrastinate'),
    queue: { name: 'procrastinate', commands: /^procrastinate$/, losesJobOnWindows: true },
  },
  {
    names: ['arq'],
    libraries: python('arq'),
    queue: { name: 'arq', takesJobsForMs: 1000, losesJobOnWindows: true },
    withoutWatcher: (argv) => without(argv, undefined, /^--watch$/),
  },
  {
    names: ['saq'],
    libraries: python('saq'),
    queue: {
      name: 'SAQ',
      hasSilentCopies: (args) => /(^| )--workers[ =](?!1\b)\d/.test(args.join(' ')),
      losesJobOnWindows: true,
    },
  },
  {
    names: ['taskiq'],
    libraries: python('taskiq'),
    queue: {
      name: 'taskiq',
      isScheduler: ([first]) => first === 'scheduler',
      losesJobOnWindows: true,
    },
    watches: /(^| )-r( |$)/,
    withoutWatcher: (argv) => without(argv, /^(-r|--reload)$/, /^--reload-dir$/),
  },
  {
    names: ['faststream'],
    libraries: python('faststream'),
    queue: { name: 'FastStream' },
    withoutWatcher: (argv) => without(argv, /^(-r|--reload)$/, /^--(reload-)?ext(ension)?$/),
  },
  { names: ['sidekiq'], queue: { name: 'Sidekiq' } },
  {
    // Once it has booted, its process goes by a title such as `resque-3.0.0: Waiting for mail`.
    matches: ({ name, args }) =>
      /resque-(\d|pool)/.test(name) ||
      (/^(rake|rails)$/.test(name) && args.includes('resque:work')),
    queue: { name: 'Resque', onlySignal: () => 'SIGQUIT' },
  },
  {
    matches: ({ name, args }) => name === 'console' && args.includes('messenger:consume'),
    endsByDesign: true,
  },
  {
    libraries: {
      node: [
        { name: 'bullmq', handler: closing('worker.close()') },
        { name: 'bull', handler: closing('queue.close()') },
        { name: 'bee-queue', handler: closing('queue.close(60000)') },
        { name: 'pg-boss', handler: closing('boss.stop()') },
        { name: 'agenda', handler: closing('agenda.drain()') },
        // Its `stop` returns at once, so an exit after it would cut the job off.
        {
          name: 'liteque',
          handler: '() => runner.stop()',
          alsoNeeds: 'exit when runner.run() has resolved',
        },
        { name: 'graphile-worker' },
        { name: '@temporalio/worker' },
      ],
    },
  },
];

const WATCHERS: Row[] = [
  {
    names: ['nodemon'],
    packages: ['nodemon'],
    watches: ALWAYS,
    withoutWatcher: (_argv, args) => forNodemon(args),
  },
  { names: ['watchfiles'], watches: ALWAYS, withoutWatcher: (_argv, args) => forWatchfiles(args) },
  {
    names: ['watchexec'],
    watches: ALWAYS,
    withoutWatcher: (_argv, args) =>
      args.some((word) => /^(-\w*r\w*|--restart)$/.test(word)) ? afterDashes(args) : undefined,
  },
  {
    names: ['watchmedo'],
    watches: ALWAYS,
    withoutWatcher: (_argv, args) => (args[0] === 'auto-restart' ? afterDashes(args) : undefined),
  },
  {
    names: words('ts-node-dev tsnd'),
    watches: ALWAYS,
    withoutWatcher: (_argv, args) => [
      'ts-node',
      ...(without(args, /^--(respawn|clear|poll|rs)$/) ?? args),
    ],
  },
  { names: words('reworker air webpack-dev-server shakapacker-dev-server'), watches: ALWAYS },
  { names: words('tsc tailwindcss'), watches: /(^| )-w( |$)/ },
  { names: ['rollup'], watches: /(^| )-\w*w\w*( |$)/ },
  { names: ['vite'], watches: /^(-|$|(dev|serve)( |$))/ },
  { names: words('next fastapi'), watches: /^dev( |$)/ },
  // A Rails app loads its changed code by itself, unless it runs as in production.
  { names: ['rails'], watches: /^(\w+:watch\b|s(erver)?( |$)(?!.*production))/ },
  {
    matches: ({ name }, cwd) =>
      name === 'puma' && statOrNothing(join(cwd, 'config/application.rb')) !== undefined,
    watches: /^(?!.*production)/,
  },
  { names: ['webpack'], watches: /^(serve|watch)( |$)/ },
];

const SERVERS: Row = {
  names: words(
    'redis-server valkey-server keydb-server redis-stack-server postgres postmaster mysqld mysqld_safe mariadbd mongod ' +
      'rabbitmq-server memcached beanstalkd nats-server elasticsearch opensearch meilisearch minio mailpit mailhog ' +
      'mailcatcher nginx caddy ngrok kafka-server-start zookeeper-server-start zkServer',
  ),
  standaloneScripts: /^((kafka|zookeeper)-server-start|zkServer)$/,
  isServer: true,
};

export const ROWS: Row[] = [...LAUNCHERS, ...QUEUES, ...WATCHERS, SERVERS];

/** `bun run start` launches a script or an installed program; `bun run worker.ts` is the worker itself. */
function isBunLaunching({ args }: Invocation, cwd: string): boolean {
  const target = args.find((word) => !word.startsWith('-') && word !== 'run') ?? '';
  if (target === 'x' || args.some((word) => /^(-F|--filter)(=|$)/.test(word))) return true;
  const isInstalled = (folder: string): boolean =>
    statOrNothing(join(folder, 'node_modules/.bin', target))?.isFile() === true;
  return (
    Manifest.nearest(cwd)?.script(target) !== undefined || foldersUpFrom(cwd).some(isInstalled)
  );
}
