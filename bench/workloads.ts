// The projects and workers that are measured.
import { execFileSync } from 'node:child_process';
import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { PYTHON } from '../test/support/needs.ts';
import { NEWER_PATH } from '../test/support/newer.ts';
import { Project } from '../test/support/project.ts';
import { CELERY_WORKER, startQueue } from '../test/support/queue.ts';
import { benchBin, installNodeLibraries, installPython } from './environment.ts';

export const TINY_SCRIPT = 'tiny_worker.py';
const TINY_WORKER = [PYTHON, TINY_SCRIPT];
const TINY_SOURCE =
  'import time\nprint("started", open("VERSION_FILE").read(), flush=True)\ntime.sleep(9999)\n';
const CELERY_OPTIONS = 'worker -l info --without-mingle --without-gossip'.split(' ');

/** A workload that a person edits. `save` changes a constant. */
export interface EditedWorkload extends Workload {
  saveBody(version: number): void;
}

export interface Workload {
  project: Project;
  worker: string[];
  env?: Record<string, string>;
  graceful: boolean;
  save(version: number): void;
  up(version: number): RegExp;
  close(): Promise<void>;
}

/** A tiny worker beside `files` Python files, ten to a folder. The file that is edited lies in the last folder. */
export function tinyWorkload(files = 10): Workload {
  const project = new Project();
  const path = (index: number): string =>
    `p${String(Math.floor(index / 1000)).padStart(3, '0')}/${String(Math.floor(index / 10) % 100).padStart(2, '0')}/m${index % 10}.py`;
  for (let index = 0; index < files; index++)
    project.write(path(index), `# module ${index}\n${'x = 1\n'.repeat(100)}`);
  const edited = path(files - 1);
  project.write(TINY_SCRIPT, TINY_SOURCE.replace('VERSION_FILE', edited));
  return {
    project,
    worker: TINY_WORKER,
    graceful: false,
    save: (version) => project.write(edited, `v${version}`),
    up: (version) => new RegExp(`^started v${version}\\s*$`),
    close: async () => project.remove(),
  };
}

export async function celeryWorkload(): Promise<Workload> {
  const queue = await startQueue();
  const project = new Project().copyFixture('shop');
  return {
    project,
    worker: CELERY_WORKER,
    env: queue.env,
    graceful: true,
    save: (version) => project.write('orders/pricing/rules.py', `VERSION = "v${version}"\n`),
    up: () => / ready\./,
    close: () => queue.close().then(() => project.remove()),
  };
}

export async function reportsWorkload(): Promise<EditedWorkload & { job(): Promise<unknown> }> {
  const queue = await startQueue();
  const project = new Project().copyFixture('reports');
  const tasks = project.read('sales/tasks.py');
  return {
    project,
    worker: [benchBin('celery'), '-A', 'config', ...CELERY_OPTIONS],
    env: queue.env,
    graceful: true,
    save: (version) => project.write('sales/rules.py', `VERSION = "v${version}"\n`),
    saveBody: (version) =>
      project.write('sales/tasks.py', tasks.replace('total.txt', `total-${version}.txt`)),
    up: () => / ready\./,
    job: () => queue.sendTask([1000], 'sales.tasks.total'),
    close: () => queue.close().then(() => project.remove()),
  };
}

/** pretix, copied into the folder so that it is the project's own code. */
export async function pretixWorkload(): Promise<EditedWorkload> {
  const bin = installPython('pretix');
  const queue = await startQueue();
  const project = new Project();
  const site = execFileSync(join(bin, 'python'), [
    '-c',
    'import site; print(site.getsitepackages()[0], end="")',
  ]);
  cpSync(join(String(site), 'pretix'), project.path('pretix'), { recursive: true });
  const [path, task] = [
    'pretix/base/services/invoices.py',
    'def invoice_pdf_task(invoice: int):\n',
  ];
  const source = project.read(path);
  const write = (body: number, constant: number): void =>
    project.write(
      path,
      `${source.replace(task, `${task}    version = ${body}\n`)}VERSION = ${constant}\n`,
    );
  const last = { body: 0, constant: 0 };
  return {
    project,
    worker: [join(bin, 'celery'), '-A', 'pretix.celery_app', ...CELERY_OPTIONS, '-c', '2'],
    env: {
      PRETIX_CONFIG_FILE: '/dev/null',
      PRETIX_CELERY_BROKER: queue.env.REDIS_URL,
      PRETIX_CELERY_BACKEND: queue.env.REDIS_URL,
      DATA_DIR: join(project.scratch, 'data'),
    },
    graceful: true,
    save(version) {
      last.constant = version;
      write(last.body, version);
    },
    saveBody(version) {
      last.body = version;
      write(version, last.constant);
    },
    up: () => / ready\./,
    close: () => queue.close().then(() => project.remove()),
  };
}

/**
 * On Node 24. For `tsc`, a save is the write that tsc would make, so that no tool is charged for
 * the build. `commonjs` is for ts-node-dev, which cannot run ES modules.
 */
export async function invoicesWorkload(
  form: 'tsx' | 'tsc' | 'commonjs' | 'nest',
): Promise<EditedWorkload> {
  const modules = installNodeLibraries();
  const queue = await startQueue();
  const project = new Project().copyFixture('invoices');
  symlinkSync(modules, project.path('node_modules'));
  if (form === 'nest') project.copyFixture('invoices-nest');
  if (form === 'commonjs') {
    project.edit('package.json', '"module"', '"commonjs"');
    project.edit('src/main.ts', /\.js'/g, "'");
  }
  if (form === 'tsc')
    execFileSync(join(modules, '.bin/tsc'), { cwd: project.dir, stdio: 'inherit' });
  const file = (name: string): string => (form === 'tsc' ? `dist/${name}.js` : `src/${name}.ts`);
  const delivery = project.read(file('delivery'));
  // No two saves are alike, since a compiler's cache would else serve the later tools.
  const write = (name: string, text: string): void =>
    project.write(file(name), `${text}// ${crypto.randomUUID()}\n`);
  return {
    project,
    worker: form === 'tsc' || form === 'nest' ? ['node', 'dist/main.js'] : ['tsx', file('main')],
    env: { ...queue.env, PATH: `${modules}/.bin:${NEWER_PATH}` },
    graceful: false,
    save: (version) => write('rules', `export const VERSION = 'v${version}';\n`),
    saveBody: (version) => write('delivery', delivery.replace('Your', `Your ${version}.`)),
    up: () => /ready v\d+$/,
    close: () => queue.close().then(() => project.remove()),
  };
}
