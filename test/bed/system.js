// The Debian packages that the tests use. As a script, this prints the names of those that are missing.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** Debian's packages install for the system's Python, which need not come first on PATH. */
export const PYTHON = process.env.REWORKER_TEST_PYTHON ?? '/usr/bin/python3';

/** Has a folder for each installed version. */
export const POSTGRES = '/usr/lib/postgresql';

export const works = (file, ...args) => spawnSync(file, args, { stdio: 'ignore' }).status === 0;
export const hasProgram = (name) => works('sh', '-c', 'command -v "$0"', name);

const program = (name) => () => hasProgram(name);
const file = (path) => () => existsSync(path);
const symfony = (name) => file(`/usr/share/php/Symfony/Component/${name}`);
const gem = (name) => () => works('gem', 'list', '--installed', '--exact', name);
const module = (name) => () =>
  works(PYTHON, '-c', `import importlib.util as u, sys; sys.exit(not u.find_spec('${name}'))`);

/** Each package's name, and a function that tells whether the machine has what it provides. */
export const PACKAGES = {
  'aardvark-dns': file('/usr/lib/podman/aardvark-dns'),
  bindfs: program('bindfs'),
  catatonit: program('catatonit'),
  crun: program('crun'),
  debootstrap: program('/usr/sbin/debootstrap'),
  fish: program('fish'),
  fuse3: program('fusermount3'),
  git: program('git'),
  'golang-go': program('go'),
  iproute2: program('ip'),
  iptables: program('/usr/sbin/iptables'),
  make: program('make'),
  netavark: file('/usr/lib/podman/netavark'),
  'openssh-client': program('ssh-agent'),
  'php-cli': program('php'),
  'php-symfony-console': symfony('Console'),
  'php-symfony-event-dispatcher': symfony('EventDispatcher'),
  'php-symfony-messenger': symfony('Messenger'),
  podman: program('podman'),
  postgresql: file(POSTGRES),
  procps: program('ps'),
  puma: program('puma'),
  python3: module('pty'),
  'python3-celery': module('celery'),
  'python3-redis': module('redis'),
  'python3-venv': module('ensurepip'),
  'python3-watchdog': program('watchmedo'),
  'rabbitmq-server': program('/usr/lib/rabbitmq/bin/rabbitmq-server'),
  'redis-server': program('redis-server'),
  rsync: program('rsync'),
  ruby: program('irb'),
  'ruby-actionpack': gem('actionpack'),
  'ruby-bundler': program('bundle'),
  'ruby-foreman': program('foreman'),
  'ruby-railties': program('rails'),
  'ruby-sidekiq': program('sidekiq'),
  'ruby-spring': program('spring'),
  strace: program('strace'),
  tmux: program('tmux'),
  'util-linux': program('setpriv'),
  vim: program('vim'),
  wine: program('wine'),
  wine64: file('/usr/lib/wine/wine64'),
  zookeeper: file('/usr/share/zookeeper'),
  zsh: program('zsh'),
};

export const missingPackages = () => Object.keys(PACKAGES).filter((name) => !PACKAGES[name]());

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(missingPackages().join(' '));
