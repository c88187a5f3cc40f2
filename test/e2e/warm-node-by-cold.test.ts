// A cold start without the probe is the judge of --warm for Node.
import { symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { nodeModules } from '../support/bed/node.ts';
import { setUpJobs } from '../support/jobs.ts';
import { needs } from '../support/needs.ts';
import { NODES, needsNewer } from '../support/newer.ts';

const TIMES_AND_PORTS = /\d{4}-\S+Z |\+\d+m?s$|:\d{4,5}\b/g;

const FORMS = [
  ['tsc output', 'commonjs', 'node dist/main.js'],
  ['tsc output', 'module', 'node dist/main.js'],
  ['tsx', 'commonjs', 'tsx src/main.ts'],
  ['tsx', 'module', 'tsx src/main.ts'],
  ['ts-node', 'commonjs', 'ts-node -T src/main.ts'],
];

test.for(Object.keys(NODES).flatMap((version) => FORMS.map((form) => [version, ...form])))(
  'on Node %s, a warm start of %s, with type %s, is as a cold one',
  { timeout: 180_000 },
  async ([version, , type, line], context) => {
    needs(context, 'redis-server');
    needsBed(context);
    needsNewer(context);
    const { rig, start } = await setUpJobs('wired-node', {
      PATH: `${nodeModules}/.bin:${NODES[version]}:${process.env.PATH}`,
    });
    symlinkSync(nodeModules, rig.path('node_modules'));
    rig.write('package.json', { type });
    rig.write(
      '.env',
      'DEBUG=shop:*,ioredis:connection,router:route\nNODE_ENV=staging\nSENTRY_ENVIRONMENT=shelf\n',
    );
    if (line.includes('dist')) rig.sh(`${nodeModules}/.bin/tsc`);
    if (line.includes('ts-node')) rig.sh(`sed -i "s/\\.js';/';/" src/*.ts`);
    const launch = (flags) => start([...flags, '--ready', '^reported', '--', ...line.split(' ')]);
    const observe = async (reworker) => {
      const from = reworker.stderr.length;
      await reworker.next('ready');
      await reworker.stop();
      const log = reworker.stderr.slice(from).match(/^\d{4}-.*/gm) ?? [];
      return {
        ...JSON.parse(rig.read('../state.json')),
        log: log.map((each) => each.replace(TIMES_AND_PORTS, '')).sort(),
      };
    };
    const [cold, again] = [await observe(launch([])), await observe(launch([]))];
    expect(cold.traced).toContain('error no stock in shelf');
    expect(cold.log).toContain('shop:orders done');
    expect(cold.log.join()).toContain('router:route');

    const reworker = launch(['--warm']);
    await reworker.next('ready');
    await reworker.next('warm');
    rig.edit(line.includes('dist') ? 'dist/shop.js' : 'src/shop.ts', 'v1', 'v2');
    const { modules, ...warm } = await observe(reworker);
    expect(reworker.seen('started').map(({ warm }) => warm)).toEqual([undefined, true]);
    expect(reworker.seen('warning')).toMatchObject([{ code: 'warm-tracing' }]);
    expect(warm).toEqual({ ...cold, tax: 'v2', modules: undefined });
    const steady = Object.keys(cold.modules).filter(
      (path) => cold.modules[path] === again.modules[path],
    );
    expect(steady.length).toBeGreaterThan(300);
    expect(steady.filter((path) => modules[path] !== cold.modules[path])).toEqual([]);
  },
);
