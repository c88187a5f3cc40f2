import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { nothingHappens, until } from '../test/support/inbox.ts';
import { Project, ROOT } from '../test/support/project.ts';
import { Reworker } from '../test/support/reworker.ts';
import { occupyCores, randomFrom } from './soak-checks.ts';

const MODULES = 75;
/** With much smaller modules, `tsc` has written them all before a worker can boot. */
const FUNCTIONS = 150;
const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');

const moduleSource = (value: number): string =>
  `export const value = ${value};\n${Array.from({ length: FUNCTIONS }, (_, n) => `export const f${n} = (x: number) => x + ${n};\n`).join('')}`;

/** An empty module exports nothing, which makes the sum NaN. */
const WORKER_SOURCE = `${Array.from({ length: MODULES }, (_, n) => `import * as m${n} from './m${n}';\n`).join('')}
declare const process: { pid: number };
console.log('sum', process.pid, ${Array.from({ length: MODULES }, (_, n) => `m${n}.value`).join(' + ')});
setInterval(() => {}, 1000);`;

/** Edits one module of many and runs the real `tsc`, which writes them all again, while `busy` processes spin. */
export async function soakBuilds(seed: number, builds: number, busy: number): Promise<object> {
  const random = randomFrom(seed);
  const values = Array.from({ length: MODULES }, () => 0);
  const project = new Project({
    ...Object.fromEntries(values.map((value, n) => [`src/m${n}.ts`, moduleSource(value)])),
    'src/w.ts': WORKER_SOURCE,
    'tsconfig.json': {
      compilerOptions: { module: 'nodenext', rootDir: 'src', outDir: 'dist', types: [] },
    },
  });
  const build = () => promisify(execFile)(process.execPath, [TSC], { cwd: project.dir });
  await build();
  const reworker = new Reworker(['--watch', 'dist', '--', process.execPath, 'dist/w.js'], {
    cwd: project.dir,
  });
  const freeCores = occupyCores(busy);
  /** What the newest worker has printed, or `ended`. Nothing while a restart or a boot is under way. */
  const outcome = (): string | undefined => {
    const { type, pid } = reworker.events.all.at(-1);
    if (type === 'stopped') return 'ended';
    return type === 'ready' || type === 'booted'
      ? new RegExp(`^sum ${pid} (.*)\n`, 'm').exec(reworker.stdout)?.[1]
      : undefined;
  };
  const settledOutcome = async (): Promise<string | false | undefined> => {
    const before = reworker.events.all.length;
    await nothingHappens(1500);
    return reworker.events.all.length === before && outcome();
  };

  try {
    await reworker.next('watching');
    const broken: string[] = [];
    for (let round = 1; round <= builds; round++) {
      const edited = Math.floor(random() * MODULES);
      values[edited] = round;
      project.save(`src/m${edited}.ts`, moduleSource(round));
      await build();
      const sum = await until('the worker to settle', settledOutcome, () => reworker.transcript());
      if (Number(sum) !== values.reduce((total, value) => total + value))
        broken.push(`build ${round}: ${sum}\n${reworker.transcript()}`);
    }
    assert.equal(
      broken.length,
      0,
      `${broken.length} builds left a broken worker, the first being ${broken[0]}`,
    );
    return { builds, starts: reworker.seen('started').length };
  } finally {
    freeCores();
    await reworker.stop();
    project.remove();
  }
}
