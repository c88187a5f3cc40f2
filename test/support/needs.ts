import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

/** Debian's packages install for the system's Python, which need not come first on PATH. */
export const PYTHON = process.env.REWORKER_TEST_PYTHON ?? '/usr/bin/python3';

/** Holds a folder for each installed version. */
export const POSTGRES = '/usr/lib/postgresql';

const works = (file, ...args) => spawnSync(file, args, { stdio: 'ignore' }).status === 0;
const program = (name) => () => works('sh', '-c', 'command -v "$0"', name);
const module = (name) => () =>
  works(PYTHON, '-c', `import importlib.util as u, sys; sys.exit(not u.find_spec('${name}'))`);

const PACKAGES = {
  'redis-server': program('redis-server'),
  'python3-celery': module('celery'),
  'python3-redis': module('redis'),
  'rabbitmq-server': program('/usr/lib/rabbitmq/bin/rabbitmq-server'),
  'ruby-sidekiq': program('sidekiq'),
  'ruby-foreman': program('foreman'),
  'python3-watchdog': program('watchmedo'),
  ruby: program('irb'),
  python3: module('pty'),
  postgresql: () => existsSync(POSTGRES),
  'golang-go': program('go'),
  make: program('make'),
  bindfs: program('bindfs'),
  vim: program('vim'),
  rsync: program('rsync'),
  git: program('git'),
  procps: program('ps'),
  strace: program('strace'),
  tmux: program('tmux'),
  wine: program('wine'),
  zookeeper: () => existsSync('/usr/share/zookeeper'),
  puma: program('puma'),
  'ruby-railties': program('rails'),
  'ruby-spring': program('spring'),
  'php-symfony-messenger': () => existsSync('/usr/share/php/Symfony/Component/Messenger'),
  'openssh-client': program('ssh-agent'),
};

const found = new Map();

/** Skips the test if a Debian package is missing, or fails it in CI. */
export function needs(context, ...packages) {
  for (const name of packages) if (!found.has(name)) found.set(name, PACKAGES[name]());
  const missing = packages.filter((name) => !found.get(name));
  if (missing.length > 0) unmet(context, `install it with: apt-get install ${missing.join(' ')}`);
}

export function unmet(context, advice) {
  if (process.env.CI === 'true') throw new Error(`a test dependency is missing; ${advice}`);
  skip(context, advice);
}

/** Skips the test where the machine does not allow something, also in CI. */
export function needsToWork(context, what, ...command) {
  if (!works(...command)) skip(context, `this machine does not allow ${what}`);
}

/** The words to put before a command so that file modes hold for it: root may read everything until it gives that up. */
export function boundByModes(context) {
  const via =
    process.getuid() === 0 ? ['setpriv', '--bounding-set', '-dac_override,-dac_read_search'] : [];
  needsToWork(context, 'dropping capabilities', ...via, 'true');
  return via;
}

function skip(context, reason) {
  process.stderr.write(`skipped "${context.task.name}": ${reason}\n`);
  context.skip(reason);
}
