import { execFile, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { until } from './inbox.ts';
import { CLI, cleanEnv, Project } from './project.ts';
import { PUPPET, Puppeteer } from './puppeteer.ts';
import { Reworker } from './reworker.ts';

export const WORKER = [process.execPath, PUPPET];
export const WORKER_LINE = WORKER.map((word) => `'${word}'`).join(' ');

/** For a long command, such as an install. Unlike `Rig.sh`, it lets the test go on reading reworker's output meanwhile. */
export const sh = (rig, line) =>
  promisify(execFile)('sh', ['-ec', line], { cwd: rig.dir, env: cleanEnv() });

/** The environment in which reworker cannot load its optional native package. */
export function withoutKoffi(rig) {
  const refusing = `const { _load } = require('node:module');
require('node:module')._load = (name, ...rest) => name === 'koffi' ? null.load : _load(name, ...rest);`;
  rig.write('../no-koffi.cjs', refusing);
  return { NODE_OPTIONS: `--require ${rig.path('../no-koffi.cjs')}` };
}

/** A project, its puppets and its reworkers, all cleared away when the test ends. */
export class Rig extends Project {
  #reworkers = [];
  #lastSave = 0;
  socket = join(this.scratch, 'puppets');
  puppets = new Puppeteer(this.socket, () =>
    this.#reworkers.map((each) => each.transcript()).join('\n'),
  );

  constructor(files = { 'app.py': 'v0' }, name?) {
    super(files, name);
    onTestFinished(async () => {
      this.puppets.close();
      for (const reworker of this.#reworkers) {
        // A Ctrl-C after the first forces the stop.
        await until(
          'reworker to end',
          () => reworker.hasEnded || !reworker.child.kill(reworker.endSignal ?? 'SIGINT'),
        );
      }
      this.remove();
    });
  }

  start(args, options = {}) {
    const env = { PUPPET_SOCKET: this.socket, ...options.env };
    const reworker = new Reworker(args, { cwd: this.dir, ...options, env });
    this.#reworkers.push(reworker);
    return reworker;
  }

  /** Starts a puppet under reworker, and waits until it runs and the files are read. */
  async launch(flags = [], { command = WORKER, ...options } = {}) {
    const reworker = this.start([...flags, '--', ...command], options);
    const [first] = await Promise.all([this.puppets.next(), reworker.next('watching')]);
    return { reworker, first };
  }

  /** Saves a new version of app.py, and returns its text. */
  change() {
    const text = `v${++this.#lastSave}`;
    this.save('app.py', text);
    return text;
  }

  /** Runs a command of the CLI that ends by itself. */
  cli(args, { via = [], ...options } = {}) {
    const [file, ...words] = [...via, process.execPath, CLI, ...args];
    return spawnSync(file, words, {
      cwd: this.dir,
      encoding: 'utf8',
      timeout: 40_000,
      ...options,
      env: cleanEnv(options.env),
    });
  }

  sh(line) {
    const result = spawnSync('sh', ['-ec', line], { cwd: this.dir, encoding: 'utf8' });
    if (result.status !== 0) throw new Error(`${line}\n${result.stderr}`);
    return result.stdout;
  }
}
