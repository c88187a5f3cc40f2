import { basename } from 'node:path';
import { stepsOf } from './command-line.ts';

const names = (list: string): Set<string> => new Set(list.split(' '));

const SERVERS = names(
  'redis-server valkey-server keydb-server redis-stack-server postgres postmaster mysqld mysqld_safe mariadbd mongod ' +
    'rabbitmq-server memcached beanstalkd nats-server elasticsearch opensearch meilisearch minio mailpit mailhog ' +
    'mailcatcher nginx caddy ngrok',
);
const WATCHERS = names(
  'nodemon watchmedo watchfiles watchexec reworker webpack-dev-server shakapacker-dev-server ts-node-dev',
);
/** Programs that watch only with this as their first argument, or among their flags. */
const WATCHES_WITH: Record<string, RegExp> = {
  tsc: /(^| )-w( |$)/,
  tailwindcss: /(^| )-w( |$)/,
  rollup: /(^| )-\w*w\w*( |$)/,
  tsx: /^watch( |$)/,
  vite: /^(-|$|(dev|serve)( |$))/,
  next: /^dev( |$)/,
  fastapi: /^dev( |$)/,
  rails: /^\w+:watch\b/,
  webpack: /^(serve|watch)( |$)/,
};
const WATCH_WORD = /^(--(watch|reload)(=(?!false$).*)?|runserver(_plus)?)$/;
/** A flag of theirs says nothing of the other commands that they run. */
const RUNS_SEVERAL = names('concurrently run-p run-s npm-run-all');

/** Whether all that the command leaves running is a known server, or plainly watches files for itself. */
export function needsNoRestart(command: string | string[], cwd: string): boolean {
  const lasting = stepsOf(command, cwd).filter(({ isLasting }) => isLasting);
  return lasting.length > 0 && lasting.every(({ argv }) => isServerOrWatcher(argv));
}

function isServerOrWatcher(argv: string[]): boolean {
  // Not through an interpreter: `python postgres.py` is somebody's worker.
  const [program = '', ...args] = argv;
  const name = basename(program);
  if (RUNS_SEVERAL.has(name)) return false;
  if (SERVERS.has(name) || WATCHERS.has(name)) return true;
  if (Object.hasOwn(WATCHES_WITH, name) && WATCHES_WITH[name]?.test(args.join(' '))) return true;
  return argv.some((word) => WATCH_WORD.test(word)) && !argv.includes('--noreload');
}
