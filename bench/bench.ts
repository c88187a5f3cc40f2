// npm run bench [-- <parts>]. A run with all three rhythms also draws docs/benchmarks.svg.
import { spawnSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NEWER } from '../test/support/newer.ts';
import { ROOT } from '../test/support/project.ts';
import { drawChart } from './chart.ts';
import { installPython } from './environment.ts';
import {
  bootAndJobs,
  type Floor,
  launchToNoticed,
  launchToStart,
  polling,
  rhythm,
  saveToUp,
  upToWaitOver,
} from './measures.ts';
import { flood } from './output.ts';
import { FORMATTERS, linesPerSecond, projectWithLog } from './pretty.ts';
import { FLOOR, formatRow, OURS, type Row } from './results.ts';
import { idleCpu, reloadBeside } from './stacks.ts';
import { NODE_PEERS, onNode24, PEERS, reworker, type Tool, tsNodeDev } from './tools.ts';
import { installWheel } from './wheel.ts';
import {
  celeryWorkload,
  invoicesWorkload,
  pretixWorkload,
  reportsWorkload,
  tinyWorkload,
} from './workloads.ts';

installPython('.');

const TOOLS: Record<string, Tool> = { [OURS]: reworker(), ...PEERS };
const WITH_FLOOR: Record<string, Tool | Floor> = { ...TOOLS, [FLOOR]: 'wait' };

/** The tools take turns, so that a slow minute of the machine hits them all. */
async function inTurn<Each, Sample>(
  tools: Record<string, Each>,
  rounds: number,
  measure: (tool: Each) => Promise<Sample[]>,
): Promise<Record<string, Sample[]>> {
  const samples: Record<string, Sample[]> = {};
  for (let round = 0; round < rounds; round++) {
    for (const [name, tool] of Object.entries(tools))
      samples[name] = [...(samples[name] ?? []), ...(await measure(tool))];
  }
  return samples;
}

async function treeRows(
  files: number,
  tools: Record<string, Tool>,
  targets: boolean,
): Promise<Row[]> {
  const load = tinyWorkload(files);
  const results = await inTurn(tools, 3, async (tool) => [await launchToNoticed(load, tool)]);
  await load.close();
  const row = (
    what: string,
    unit: string,
    key: 'ms' | 'rssMiB' | 'idleCpu',
    target?: Row['target'],
  ): Row => ({
    title: `${files.toLocaleString('en')} files: ${what}`,
    unit,
    samples: Object.fromEntries(
      Object.entries(results).map(([name, runs]) => [name, runs.map((run) => run[key])]),
    ),
    target: targets ? target : undefined,
  });
  return [
    row('launch → an edit is noticed', 'ms', 'ms', { ratio: 1.5, peer: 'watchmedo' }),
    row('RSS, helpers included', 'MiB', 'rssMiB', { ratio: 0.2, peer: 'nodemon' }),
    row('idle CPU', '% of a core', 'idleCpu'),
  ];
}

const PARTS: Record<string, () => Promise<Row[]>> = {
  async rhythm() {
    const load = await reportsWorkload();
    const tools = { [OURS]: reworker('--fast'), ...PEERS };
    const samples = await inTurn(tools, 1, (tool) => rhythm(load, tool, 16));
    await load.close();
    const title = 'Editing a Django project with large libraries, --fast';
    return [{ title, unit: 'ms', samples, byMean: true, target: { ratio: 0.1 } }];
  },
  async pretix() {
    const load = await pretixWorkload();
    const tools = { [OURS]: reworker('--fast'), cold: reworker('--overlap'), ...PEERS };
    const { cold = [], ...samples } = await inTurn(tools, 1, (tool) => rhythm(load, tool, 8));
    await load.close();
    const slowest = [Math.max(...(samples[OURS] ?? []))];
    return [
      {
        title: 'Editing pretix, --fast',
        unit: 'ms',
        samples,
        byMean: true,
        target: { ratio: 0.5 },
      },
      {
        title: 'Its slowest save, beside a cold start that overlaps',
        unit: 'ms',
        samples: { [OURS]: slowest, cold },
        target: { ratio: 1.1 },
      },
    ];
  },
  async tsx() {
    const [modules, commonjs] = [await invoicesWorkload('tsx'), await invoicesWorkload('commonjs')];
    const tools = { [OURS]: onNode24(reworker('--fast')), ...NODE_PEERS, 'ts-node-dev': tsNodeDev };
    const loadOf = (tool: Tool) => (tool === tsNodeDev ? commonjs : modules);
    const atRest = await inTurn(tools, 1, (tool) => saveToUp(loadOf(tool), tool, 8, 3000, 2000));
    const editing = await inTurn(tools, 1, (tool) => rhythm(loadOf(tool), tool, 16));
    await Promise.all([modules.close(), commonjs.close()]);
    const row = (title: string, samples: Row['samples'], ratio: number): Row => ({
      title,
      unit: 'ms',
      samples,
      target: { ratio },
    });
    return [
      { ...row('Editing BullMQ under tsx, --fast', editing, 0.5), byMean: true },
      row('Save → BullMQ is ready under tsx, at rest, --fast', atRest, 0.2),
    ];
  },
  async nest() {
    const load = await invoicesWorkload('nest');
    const compiler = ['--compiler', 'nest build --watch'];
    const tools = {
      [OURS]: onNode24(reworker('--fast', ...compiler)),
      'nest start --watch': () => ['nest', 'start', '--watch'],
      alone: onNode24(reworker(...compiler)),
    };
    const { alone = [], ...samples } = await inTurn(tools, 2, (tool) =>
      saveToUp(load, tool, 4, 3000, 2000),
    );
    await load.close();
    const title = 'Save → Nest is ready, --compiler';
    return [
      { title: `${title} --fast`, unit: 'ms', samples, target: { ratio: 0.8 } },
      { title, unit: 'ms', samples: { ...samples, [OURS]: alone } },
    ];
  },
  async save() {
    const load = tinyWorkload();
    const samples = await inTurn(WITH_FLOOR, 3, (tool) => saveToUp(load, tool, 10, 1200));
    await load.close();
    return [
      {
        title: 'Save → a tiny Python worker has started',
        unit: 'ms',
        samples,
        target: { ratio: 0.7 },
      },
    ];
  },
  async reports() {
    const load = await reportsWorkload();
    const modes = ['--warm --overlap', '--warm', '--overlap'];
    const tools = {
      ...TOOLS,
      ...Object.fromEntries(modes.map((mode) => [mode, reworker(...mode.split(' '))])),
    };
    // Long enough for the first spare, which takes several rounds.
    const all = await inTurn(tools, 2, (tool) => saveToUp(load, tool, 4, 3000, 6000));
    await load.close();
    const plain = Object.fromEntries(Object.entries(all).filter(([name]) => !modes.includes(name)));
    const row = (mode: string, ratio?: number): Row => ({
      title: `Save → a Django project is ready${mode && `, ${mode}`}`,
      unit: 'ms',
      samples: { ...plain, [OURS]: all[mode || OURS] ?? [] },
      target: ratio ? { ratio } : undefined,
    });
    return [row('--warm --overlap', 0.1), row('--warm', 0.75), row('--overlap'), row('')];
  },
  async preboot() {
    const constant = await pretixWorkload();
    const body = { ...constant, save: constant.saveBody };
    const prebooted = reworker('--preboot', '--overlap');
    // A spare takes one whole boot.
    const applied = await inTurn({ [OURS]: prebooted, ...PEERS }, 2, (tool) =>
      saveToUp(body, tool, 3, tool === prebooted ? 12_000 : 1000),
    );
    const both = { [OURS]: prebooted, without: reworker('--overlap') };
    const refused = await inTurn(both, 6, (tool) => saveToUp(constant, tool, 1, 12_000));
    await body.close();
    return [
      {
        title: 'Save of a task → pretix is ready, --preboot --overlap',
        unit: 'ms',
        samples: applied,
        target: { ratio: 0.1 },
      },
      {
        title: 'Save to pretix that --preboot cannot apply',
        unit: 'ms',
        samples: refused,
        target: { ratio: 1.1 },
      },
    ];
  },
  async tsc() {
    const load = await invoicesWorkload('tsc');
    const tools = { [OURS]: onNode24(reworker('--fast')), ...NODE_PEERS };
    const samples = await inTurn(tools, 2, (tool) => saveToUp(load, tool, 4, 3000, 2000));
    await load.close();
    const title = 'Save → BullMQ is ready as tsc output, --fast';
    return [{ title, unit: 'ms', samples, target: { ratio: 0.2 } }];
  },
  async imports() {
    const load = await reportsWorkload();
    const tools = { [OURS]: reworker('--imports'), without: reworker() };
    const runs = Object.entries(
      await inTurn(tools, 15, async (tool) => [await bootAndJobs(load, tool)]),
    );
    await load.close();
    return (['boot', 'jobs'] as const).map((key) => ({
      title: `${key === 'boot' ? 'A cold boot' : 'A job that does no I/O'}, with --imports`,
      unit: 'ms',
      samples: Object.fromEntries(
        runs.map(([name, each]) => [name, each.flatMap((run) => run[key])]),
      ),
    }));
  },
  async celery() {
    const load = await celeryWorkload();
    const tools = {
      ...WITH_FLOOR,
      overlap: reworker('--overlap'),
      overlapFloor: 'overlap' as const,
    };
    const {
      overlap = [],
      overlapFloor = [],
      ...samples
    } = await inTurn(tools, 2, (tool) => saveToUp(load, tool, 6, 2000));
    await load.close();
    return [
      {
        title: 'Save → Celery is ready, with --overlap',
        unit: 'ms',
        samples: { ...samples, [OURS]: overlap, [FLOOR]: overlapFloor },
        target: { ratio: 0.4 },
      },
      { title: 'Save → Celery is ready', unit: 'ms', samples, target: { ratio: 1 } },
    ];
  },
  async wait() {
    const rows: Row[] = [];
    const loads = [
      ['A tiny worker', tinyWorkload, '^started'],
      ['Celery', celeryWorkload, ' ready\\.'],
    ] as const;
    for (const [name, make, line] of loads) {
      const load = await make();
      for (const flags of [['--ready', line], []]) {
        const title = `${name} is up → status --wait has returned, ${flags.length > 0 ? 'with' : 'without'} --ready`;
        const samples = { [OURS]: await upToWaitOver(load, reworker(...flags), 12) };
        rows.push({ title, unit: 'ms', samples, limit: flags.length > 0 ? 500 : 1500 });
      }
      await load.close();
    }
    return rows;
  },
  async launch() {
    const load = tinyWorkload();
    const newer = Object.entries(TOOLS).filter(([name]) => name === OURS || name === 'nodemon');
    const tools = {
      ...WITH_FLOOR,
      ...Object.fromEntries(newer.map(([name, tool]) => [name, onNode24(tool)])),
    };
    const samples = await inTurn(tools, 20, async (tool) => [await launchToStart(load, tool)]);
    await load.close();
    return [
      {
        title: 'Launch → first start, on Node 24',
        unit: 'ms',
        samples,
        target: { ratio: 1, peer: 'nodemon' },
      },
    ];
  },
  async wheel() {
    const load = tinyWorkload();
    const { tools, remove } = installWheel();
    const samples = await inTurn(tools, 30, async (tool) => [await launchToStart(load, tool)]);
    await load.close();
    remove();
    return [
      {
        title: 'Launch → first start, through the wheel and on its Node directly',
        unit: 'ms',
        samples,
      },
    ];
  },
  async output() {
    const ways = {
      [OURS]: () => flood(['-I'], 100),
      pipe: () => flood([], 100),
      tenth: () => flood(['-I'], 10),
    };
    const runs = Object.entries(await inTurn(ways, 5, async (way) => [await way()]));
    const samples = (key: 'ms' | 'peakMiB'): Row['samples'] =>
      Object.fromEntries(runs.map(([name, each]) => [name, each.map((run) => run[key])]));
    const { tenth: _, ...times } = samples('ms');
    return [
      {
        title: 'A worker prints 100 MB, under -I',
        unit: 'ms',
        samples: times,
        target: { ratio: 2 },
      },
      { title: 'The same, and a tenth of it: peak RSS', unit: 'MiB', samples: samples('peakMiB') },
    ];
  },
  async idle() {
    const rows: Row[] = [];
    for (const [count, limit] of [
      [10, 0.5],
      [50, 1],
    ] as const) {
      for (const flags of [[], ['-I']]) {
        const title = `${count} idle workers${flags.length > 0 ? ', under -I' : ''}: CPU, helpers included`;
        const samples = { [OURS]: [await idleCpu(count, flags)] };
        rows.push({ title, unit: '% of a core', samples, limit });
      }
    }
    return rows;
  },
  async flood() {
    const rows: Row[] = [];
    const ways = [
      ['a pipe'],
      ['a file'],
      ['a terminal'],
      ['a terminal', '-I'],
      ['a terminal', '--pretty'],
    ] as const;
    for (const [output, ...flags] of ways) {
      const line = flags[0] === '--pretty' ? '{"level":30,"time":1,"msg":"y"}' : 'y';
      const others = { [OURS]: ['yes', line], quiet: ['sleep', '999'] };
      const samples = await inTurn(others, 3, (other) => reloadBeside(other, { flags, output }, 5));
      const title = ['Save → a worker has started, beside one that floods', output, ...flags].join(
        ' ',
      );
      rows.push({ title, unit: 'ms', samples, target: { ratio: 1.5, peer: 'quiet' } });
    }
    return rows;
  },
  async pretty() {
    const project = projectWithLog();
    const samples = await inTurn(FORMATTERS, 7, async (argv) => [
      await linesPerSecond(argv, project),
    ]);
    project.remove();
    const target = { ratio: 0.8, peer: 'pino-pretty', isRate: true } as const;
    return [
      { title: 'JSON log records shown by --pretty', unit: 'lines a second', samples, target },
    ];
  },
  large: async () => [
    ...(await treeRows(100_000, TOOLS, true)),
    ...(await treeRows(10_000, { [OURS]: reworker() }, false)),
  ],
  async poll() {
    const load = tinyWorkload(10_000);
    const { times, cpu } = await polling(load, reworker('--poll'), 12);
    await load.close();
    return [
      { title: 'Polling 10,000 files: save → started', unit: 'ms', samples: { [OURS]: times } },
      { title: 'Polling 10,000 files: CPU', unit: '% of a core', samples: { [OURS]: [cpu] } },
    ];
  },
};

const asked = process.argv.slice(2);
const missing = ['watchexec', 'reflex', 'redis-server'].filter(
  (name) => spawnSync(name, ['--help']).error,
);
if (!existsSync(NEWER)) missing.push('Node 24');
if (missing.length > 0 || asked.some((name) => !PARTS[name])) {
  console.error(
    missing.length > 0
      ? `${missing.join(', ')} not found. Run .ci/run once, and: apt-get install reflex; cargo install --locked watchexec-cli`
      : `The parts are ${Object.keys(PARTS).join(', ')}.`,
  );
  process.exit(2);
}

const rows: Row[] = [];
for (const [name, part] of Object.entries(PARTS)) {
  if (asked.length > 0 && !asked.includes(name)) continue;
  for (const row of await part()) {
    console.log(formatRow(row));
    rows.push(row);
  }
}
const rhythms = rows.filter(({ byMean }) => byMean);
if (rhythms.length === 3) writeFileSync(join(ROOT, 'docs/benchmarks.svg'), drawChart(rhythms));
