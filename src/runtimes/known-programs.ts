// The table of programs that reworker knows. `identify` in programs.ts looks up a process or a
// command in it.
import { join } from 'node:path';
import { foldersUpFrom, statOrNothing } from '../util/paths.ts';
import type { Invocation } from './invocation.ts';
import { Manifest } from './manifest.ts';
import {
  afterDashes,
  forNodemon,
  forTsNodeDev,
  forWatchfiles,
  withoutFlags,
} from './without-watcher.ts';

/** Looks up one of the worker's environment variables. */
export type Variable = (name: string) => string | undefined;

/**
 * A program that only starts another and waits for it. The stop signal goes to the program that it
 * has started.
 */
export interface Launcher {
  /**
   * What the launcher starts.
   * - `command`: its arguments are a command, as with `uv run`.
   * - `task`: it looks up a task by name, as `make` does.
   * - `tasks`: it may run several tasks at once, and stop the others when one ends.
   * - `source`: it runs source files.
   */
  starts: 'command' | 'task' | 'tasks' | 'source';
  /** Whether it may run a build, whose input files no probe would report. */
  builds?: boolean;
  /** Whether the program that it starts is Node, unless its arguments name another. */
  isForNode?: boolean;
  /** Whether the program acts as a launcher with these arguments. If absent, it always does. */
  when?(call: Invocation, cwd: string): boolean;
}

/**
 * Describes how to stop a known queue's worker. Such a worker stops its own children, and finishes
 * the current job after one SIGTERM or SIGINT, unless a field below says otherwise.
 */
export interface Profile {
  name: string;
  /** Matches the commands of Django's manage.py that run this queue. */
  commands?: RegExp;
  /**
   * Returns the only signal that lets the current job finish, if SIGTERM or SIGINT would lose it.
   */
  onlySignal?(args: string[], variable: Variable): NodeJS.Signals | undefined;
  /** Returns the signals to send before SIGKILL, one at a time, for as long as the worker lives. */
  lastResort?(args: string[]): NodeJS.Signals[];
  /** Whether the worker starts copies of itself and does not forward the stop signal to them. */
  hasSilentCopies?(args: string[]): boolean;
  /**
   * How long after its stop signal the worker may still take a new job. If absent, it may do so
   * until it exits.
   */
  takesJobsForMs?: number;
  /** Whether it sends tasks on a schedule, so that two runs side by side could send one twice. */
  isScheduler?(args: string[]): boolean;
  /**
   * Whether two runs with these arguments are known to work side by side, provided that they have
   * no scheduler and no pid file. `--fast` overlaps only those.
   */
  mayOverlap?(args: string[], variable: Variable): boolean;
  /** Names a way to boot sooner that only the user may choose, as it changes the command. */
  speedAdvice?(args: string[]): string | undefined;
  /** True if the queue's source code shows that Ctrl-C on Windows cuts the current job off. */
  losesJobOnWindows?: boolean;
}

/** A queue library that a project's own script may use to run its worker. */
export interface Library {
  /** The package's name, as a package.json or a Python manifest lists it. */
  name: string;
  /**
   * The source of a signal handler that lets the current job finish. It is shown as advice, and is
   * set only for a library that installs no handler itself.
   */
  handler?: string;
  /** What the worker must do besides installing `handler`. It is appended to that advice. */
  alsoNeeds?: string;
}

/** A watching compiler, and the lines by which it tells of its builds. */
export interface KnownCompiler {
  /** Matches the paths of the files that it may read. */
  inputs: RegExp;
  begun: RegExp;
  ended: RegExp;
  /** A build has failed if one of its lines matches this. */
  error: RegExp;
}

/** One known program: how to recognise it, and what reworker knows about it. */
export interface Row {
  /** The names of the program, of its script or of its Python module. */
  names?: string[];
  /** Any script that one of these installed packages owns counts as this program. */
  packages?: string[];
  /**
   * Matches the name of the program's script when that script lies outside any installed package.
   */
  standaloneScripts?: RegExp;
  /**
   * Recognises a program that its name alone does not identify, such as a rake task. A match here
   * takes priority over the names and packages of every row.
   */
  matches?(call: Invocation, cwd: string): boolean;
  launcher?: Launcher;
  /** Whether the program's `-e` or `-f` flag names an env file. */
  readsEnvFiles?: boolean;
  queue?: Profile;
  compiler?: KnownCompiler;
  libraries?: { node?: Library[]; python?: Library[] };
  /**
   * Matches the program's arguments, joined by spaces, if they make it watch files itself.
   * `--watch` and `--reload` are recognised without a row. `false` turns that off for a program
   * that runs several commands, where such a flag may belong to only one of them.
   */
  watches?: RegExp | false;
  /**
   * If these arguments make the program restart a worker, returns the command to run in its place.
   * The list is empty if that command cannot be worked out.
   */
  withoutWatcher?(argv: string[], args: string[]): string[] | undefined;
  /**
   * Whether it is a broker, a database or a similar server, which runs none of the project's code.
   */
  isServer?: boolean;
  /** Whether it exits with 0 from time to time on purpose, and expects to be started again. */
  endsByDesign?: boolean;
}

const ALWAYS = /^/;
const words = (list: string): string[] => list.split(' ');
const python = (list: string): Row['libraries'] => ({
  python: words(list).map((name) => ({ name })),
});

const hasFlag = (args: string[], flag: RegExp): boolean => args.some((word) => flag.test(word));

const exitAfter = (call: string): string => `async () => { await ${call}; process.exit(); }`;
/** Matches Huey's `-g` flag. Huey accepts combined short flags, and any prefix of a long flag. */
const HUEY_SIGNAL_FLAG = /(?:^| )(?:-[CSfnqv]*g ?|--g[a-z-]*[ =])(INT|TERM)\b/g;

const NODE_TASK_RUNNER: Launcher = { starts: 'task', isForNode: true };
const MULTI_TASK_RUNNER: Launcher = { starts: 'tasks', builds: true, isForNode: true };

const LAUNCHERS: Row[] = [
  {
    names: ['npm'],
    packages: ['npm'],
    standaloneScripts: /^np[mx](-cli)?$/,
    launcher: NODE_TASK_RUNNER,
  },
  {
    names: words('yarn yarnpkg'),
    packages: ['yarn', '@yarnpkg/cli-dist'],
    standaloneScripts: /^yarn(-\d.*)?$/,
    launcher: NODE_TASK_RUNNER,
  },
  {
    names: words('pnpm pn'),
    packages: ['pnpm'],
    standaloneScripts: /^pnpm$/,
    launcher: NODE_TASK_RUNNER,
  },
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
  { names: ['turbo'], packages: ['turbo'], launcher: MULTI_TASK_RUNNER, watches: /^watch( |$)/ },
  { names: ['nx'], packages: ['nx'], launcher: MULTI_TASK_RUNNER },
  {
    names: words('npm-run-all npm-run-all2 run-p run-s'),
    packages: words('npm-run-all npm-run-all2'),
    launcher: MULTI_TASK_RUNNER,
    watches: false,
  },
  {
    names: words('concurrently conc'),
    packages: ['concurrently'],
    launcher: MULTI_TASK_RUNNER,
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
        ? withoutFlags(argv, /^(watch|--clear-screen)$/, /^--(include|exclude|ignore)$/)
        : undefined,
  },
  {
    names: ['nest'],
    packages: ['@nestjs/cli'],
    launcher: { starts: 'source', builds: true, isForNode: true },
    watches: /(^| )-w( |$)/,
    withoutWatcher: (argv, [first]) =>
      first === 'start' ? withoutFlags(argv, /^(-w|--watch)$/) : undefined,
  },
  {
    names: ['bun'],
    launcher: { ...NODE_TASK_RUNNER, when: isBunLaunching },
    watches: /(^| )--hot( |$)/,
    withoutWatcher: (argv, args) =>
      args.includes('build') ? undefined : withoutFlags(argv, /^--(watch|hot)$/),
  },
  {
    names: ['deno'],
    // Deno's npm package starts the real program through a Node script.
    packages: ['deno'],
    launcher: {
      starts: 'task',
      builds: true,
      when: ({ runtime, args }) => runtime === 'node' || args[0] === 'task',
    },
    withoutWatcher: (argv) => withoutFlags(argv, /^--watch(-hmr)?$/),
  },
];

const QUEUES: Row[] = [
  {
    names: words('celery celeryd'),
    libraries: python('celery'),
    queue: {
      name: 'Celery',
      commands: /celery/,
      // The threads and solo pools notice the signal only after their 2 s wait for the broker.
      takesJobsForMs: 3000,
      onlySignal: (_args, variable) =>
        variable('REMAP_SIGTERM') === 'SIGQUIT' ? 'SIGINT' : undefined,
      // A Celery worker that exits by itself returns its prefetched tasks to the queue. From Celery
      // 5.5 on, the first two SIGQUITs only ask it to exit, so it can take three.
      lastResort: (args) => (args.includes('beat') ? [] : ['SIGQUIT', 'SIGQUIT', 'SIGQUIT']),
      isScheduler: (args) => hasFlag(args, /^(beat$|--beat$|-[DE]*B)/),
      // Two runs cannot share a state file. Celery also takes each of its flags from a variable.
      mayOverlap: (args, variable) =>
        args.includes('worker') &&
        !hasFlag(args, /^(-[BDE]*S|--statedb)/) &&
        !['BEAT', 'PIDFILE', 'STATEDB'].some((flag) => variable(`CELERY_WORKER_${flag}`)),
      speedAdvice: (args) =>
        args.includes('worker') && !args.includes('--without-mingle')
          ? "Celery's --without-mingle saves another second"
          : undefined,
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
      // RQ refuses a name that is in use. A scheduler, which each pool has, needs a lock that the
      // old run still has, and tries again only after minutes.
      mayOverlap: (args) => !hasFlag(args, /^(-[bvq]*[ns]|--name|--with-s|(rq)?worker-pool$)/),
    },
  },
  {
    names: words('dramatiq dramatiq-gevent'),
    libraries: python('dramatiq django-dramatiq'),
    queue: {
      name: 'Dramatiq',
      // Dramatiq checks for the signal once a second, and its threads then wait one more second for
      // a job.
      takesJobsForMs: 3000,
      // A fork function is a program of the user's, such as a scheduler.
      mayOverlap: (args) => !hasFlag(args, /^(-f|--fork)/),
      losesJobOnWindows: true,
    },
    withoutWatcher: (argv) => withoutFlags(argv, /^--watch-use-polling$/, /^--watch$/),
  },
  {
    names: words('huey_consumer huey.bin.huey_consumer'),
    libraries: python('huey'),
    queue: {
      name: 'Huey',
      commands: /^run_huey$/,
      takesJobsForMs: 2000,
      onlySignal: (args) =>
        [...args.join(' ').matchAll(HUEY_SIGNAL_FLAG)].at(-1)?.[1] === 'TERM'
          ? 'SIGTERM'
          : 'SIGINT',
      isScheduler: (args) => !hasFlag(args, /^(-[CSfqv]*n|--no-p)/),
      // With this flag, a new run would release the locks of the old run's job.
      mayOverlap: (args) => !hasFlag(args, /^(-[CSnqv]*f|--fl)/),
    },
  },
  {
    libraries: python('django-tasks django-tasks-db'),
    queue: {
      name: 'Django tasks',
      commands: /^db_worker$/,
      takesJobsForMs: 1000,
      mayOverlap: () => true,
    },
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
    withoutWatcher: (argv) => withoutFlags(argv, undefined, /^--watch$/),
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
      mayOverlap: ([first]) => first === 'worker',
      losesJobOnWindows: true,
    },
    watches: /(^| )-r( |$)/,
    withoutWatcher: (argv) => withoutFlags(argv, /^(-r|--reload)$/, /^--reload-dir$/),
  },
  {
    names: ['faststream'],
    libraries: python('faststream'),
    queue: { name: 'FastStream' },
    withoutWatcher: (argv) => withoutFlags(argv, /^(-r|--reload)$/, /^--(reload-)?ext(ension)?$/),
  },
  { names: ['sidekiq'], queue: { name: 'Sidekiq' } },
  {
    // Once Resque has booted, its process has a title such as `resque-3.0.0: Waiting for mail`.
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
        { name: 'bullmq', handler: exitAfter('worker.close()') },
        { name: 'bull', handler: exitAfter('queue.close()') },
        { name: 'bee-queue', handler: exitAfter('queue.close(60000)') },
        { name: 'pg-boss', handler: exitAfter('boss.stop()') },
        { name: 'agenda', handler: exitAfter('agenda.drain()') },
        // liteque's `stop` returns at once, so exiting right after it would cut the job off.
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
    withoutWatcher: (_argv, args) => forTsNodeDev(args),
  },
  { names: words('reworker air webpack-dev-server shakapacker-dev-server'), watches: ALWAYS },
  {
    names: words('tsc tsgo'),
    watches: /(^| )-w( |$)/,
    // Nest's CLI prints these lines too, unless it builds with swc or a bundler.
    compiler: {
      inputs: /\.([cm]?[jt]sx?|json)$/,
      begun: /Starting (incremental )?compilation/,
      ended: /Found \d+ errors?\b.*Watching for file changes/,
      error: /\berror TS\d+:|Found [1-9]\d* error/,
    },
  },
  {
    names: ['esbuild'],
    compiler: {
      inputs: ALWAYS,
      begun: /\[watch\] build started/,
      ended: /\[watch\] build finished/,
      error: /\[ERROR\]/,
    },
  },
  { names: ['tailwindcss'], watches: /(^| )-w( |$)/ },
  { names: ['rollup'], watches: /(^| )-\w*w\w*( |$)/ },
  { names: ['vite'], watches: /^(-|$|(dev|serve)( |$))/ },
  { names: words('next fastapi'), watches: /^dev( |$)/ },
  // A Rails server reloads changed code by itself, except in the production environment.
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

/**
 * Whether Bun acts as a launcher. `bun run start` launches a package.json script or an installed
 * program, whereas `bun run worker.ts` is the worker itself.
 */
function isBunLaunching({ args }: Invocation, cwd: string): boolean {
  const target = args.find((word) => !word.startsWith('-') && word !== 'run') ?? '';
  if (target === 'x' || args.some((word) => /^(-F|--filter)(=|$)/.test(word))) return true;
  const isInstalled = (folder: string): boolean =>
    statOrNothing(join(folder, 'node_modules/.bin', target))?.isFile() === true;
  return (
    Manifest.nearest(cwd)?.script(target) !== undefined || foldersUpFrom(cwd).some(isInstalled)
  );
}
