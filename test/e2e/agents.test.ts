// Holds both agents to docs/probe.md. The test plays reworker's part, with a parser of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ProbeLog } from '../../src/probe/log.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { NEWER, needsNewer } from '../support/newer.ts';
import { cleanEnv, ROOT } from '../support/project.ts';
import { virtualenv } from '../support/python.ts';
import { Rig } from '../support/rig.ts';

const DOC = readFileSync(`${ROOT}docs/probe.md`, 'utf8');
/** It has a space, a line break, a comma and letters that take several bytes. */
const ODD = 'a b\n,=é→';

const write = (message) => [message.length, ...message].map((each) => `${each}\0`).join('');

/** Parses whole messages, and fails on one that the table under that heading does not allow. */
function parse(text, heading, skipped = 0) {
  const table = DOC.split(`### ${heading}\n`)[1].split('###')[0];
  const [strings, messages] = [text.split('\0').slice(0, -1), []];
  while (strings.length > Number(strings[0])) {
    const [kind, ...rest] = strings.splice(0, Number(strings[0]) + 1).slice(1);
    const row = new RegExp(`^\\|[^|]*\`${kind}\`[^|]*\\|([^|]*)\\|`, 'm').exec(table);
    expect(row, `"${kind}" under ${heading}`).not.toBeNull();
    const names = row[1].match(/[a-z]+[?…]?/g) ?? [];
    const count = rest.length - skipped;
    expect(count, kind).toBeGreaterThanOrEqual(names.filter((name) => /\w$/.test(name)).length);
    if (!row[1].includes('…')) expect(count, kind).toBeLessThanOrEqual(names.length);
    messages.push([kind, ...rest.slice(skipped)]);
  }
  return messages;
}

const WORKERS = {
  python(rig) {
    const { python, site } = virtualenv(rig, {
      'big.py': 'import os\nTASTE = os.environ.get("TASTE")\nopen("big.conf").close()',
      'odd.py': 'import os\nos.fork()',
    });
    const main = `import os, subprocess
os.environ["TASTE"] = open("taste", encoding="utf8").read()
import big
open("out", "w").close(); open("log", "a").close(); os.listdir("data")
subprocess.run(["true", "a b"])
print(big.TASTE, end="")`;
    rig.write('main.py', main);
    return { command: [python, 'main.py'], big: 'big', odd: 'odd', site };
  },
  node(rig) {
    const url = (name) => pathToFileURL(rig.path(`node_modules/${name}/index.js`)).href;
    const big = 'exports.TASTE = process.env.TASTE; require("fs").readFileSync("big.conf");';
    const main = `const fs = require('fs');
process.env.TASTE = fs.readFileSync('taste', 'utf8');
const big = require('big');
fs.writeFileSync('out', ''); fs.appendFileSync('log', ''); fs.readdirSync('data');
require('child_process').spawnSync('true', ['a b']);
process.stdout.write(big.TASTE);`;
    rig.write('node_modules/big/index.js', big);
    rig.write('node_modules/odd/index.js', 'require("fs").watch(".");');
    rig.write('main.cjs', main);
    return { command: [`${NEWER}/node`, 'main.cjs'], big: url('big'), odd: url('odd') };
  },
};

describe.for(['python', 'node'])('the %s agent', (runtime) => {
  function start(context, ordersFor?) {
    needsNewer(context);
    const rig = new Rig({ taste: ODD, 'big.conf': '', 'data/a': '' });
    const worker = WORKERS[runtime](rig);
    const launch = { command: worker.command, cwd: rig.dir, env: cleanEnv() };
    const log = ProbeLog.create(launch, ['files', 'setup', 'code']);
    const env = { ...log.probedLaunch.env, ...(ordersFor && { REWORKER_SPARE: '3' }) };
    const stdio = ['ignore', 'pipe', 'inherit', 'pipe'];
    const child = spawn(worker.command[0], worker.command.slice(1), { cwd: rig.dir, env, stdio });
    onTestFinished(() => void [child.kill('SIGKILL'), log.close()]);
    const seen = { stdout: '', channel: '' };
    child.stdout
      .setEncoding('utf8')
      .on('data', (text) => Object.assign(seen, { stdout: seen.stdout + text }));
    child.stdio[3].on('error', () => {}).setEncoding('utf8');
    child.stdio[3].on('data', (text) => Object.assign(seen, { channel: seen.channel + text }));
    const file = (extension) => `${env.REWORKER_PROBE}.${extension}`;
    const tell = (...messages) => {
      const text = messages.map(write).join('');
      child.stdio[3].write(text);
      expect(parse(text, 'Orders to a spare')).toHaveLength(messages.length);
    };
    const answers = () => parse(seen.channel, 'Answers of a spare');
    expect(parse(readFileSync(file('settings'), 'utf8'), 'Settings')).not.toEqual([]);
    if (ordersFor) {
      const lists = [['exclude'], ['expect', `TASTE=${ODD}`], ['ignore'], ['patchers']];
      tell(['load', 'libraries'], ...lists, ...ordersFor(worker), ['begin']);
    }
    return {
      ...worker,
      rig,
      child,
      seen,
      file,
      tell,
      answers,
      ended: once(child, 'close'),
      answer: (kind) => until(kind, () => answers().some(([each]) => each === kind)),
      reports: () => parse(readFileSync(file('log'), 'utf8'), 'Reports', 1),
    };
  }
  const loadBig = ({ big }) => [
    ['variables', `TASTE=${ODD}`],
    ['library', big],
  ];

  test('reports what a cold run does, in its order', async (context) => {
    const { rig, big, ended, reports } = start(context);
    await ended;
    const time = expect.stringMatching(/^\d{13}$/);
    const wanted = [
      ['joined', runtime],
      ['code', rig.path(runtime === 'node' ? 'main.cjs' : 'main.py')],
      ['read', rig.path('taste'), expect.stringMatching(/^11:\d{19}$/)],
      ['variable', `TASTE=${ODD}`, ''],
      ['library', big],
      ['read', rig.path('big.conf'), expect.stringMatching(/^0:/)],
      ['wrote', rig.path('out'), time],
      ['updates', rig.path('log'), time],
      ['listed', rig.path('data'), time],
      ['starts', expect.stringMatching(/^(probed|bare)$/), 'true', 'a b'],
    ];
    const isOfInterest = ([kind, first]) =>
      kind === 'starts' || wanted.some((each) => each[0] === kind && each[1] === first);
    // Python reports an import twice if it finds no bytecode.
    const distinct = new Map(reports().map((report) => [report.join(), report]));
    expect([...distinct.values()].filter(isOfInterest)).toEqual(wanted);
  });

  test('as a spare, waits, passes a check, and goes on at its release', async (context) => {
    const { big, child, tell, answer, answers, ended, seen, reports } = start(context, loadBig);
    await answer('ready');
    tell(['check']);
    await answer('fresh');
    expect([answers(), seen.stdout]).toEqual([
      [['importing', big], ['ready'], ['heard'], ['fresh', `${child.pid}`]],
      '',
    ]);
    tell(['release']);
    expect([await ended, seen.stdout]).toEqual([[0, null], ODD]);
    expect(reports()).toContainEqual(['released']);
  });

  test('as a spare, names a file that has changed, and ends with its channel', async (context) => {
    const { rig, child, tell, answer, answers, ended, seen } = start(context, loadBig);
    await answer('ready');
    rig.save('big.conf', 'new');
    tell(['check']);
    await answer('stale');
    expect(answers().at(-1)).toEqual([
      'stale',
      rig.path('big.conf'),
      'has changed under the spare',
    ]);
    child.stdio[3].destroy();
    await ended;
    expect(seen.stdout).toBe('');
  });

  test('as a spare, refuses a library that does something unknown', async (context) => {
    const { odd, answers, ended } = start(context, ({ odd }) => [['library', odd]]);
    await ended;
    expect(answers()).toEqual([
      ['importing', odd],
      ['refused', expect.stringMatching(/^it /), odd],
    ]);
  });

  test('as a released spare, waits at a value that it has not assumed', async (context) => {
    const { rig, tell, answer, reports, file, ended, child, seen } = start(context, loadBig);
    await answer('ready');
    rig.save('taste', 'other');
    tell(['release']);
    await until('the report', () => reports().at(-1)[0] === 'wrong-variable');
    await nothingHappens();
    expect([reports().at(-1), seen.stdout]).toEqual([['wrong-variable', 'TASTE=other'], '']);
    child.kill();
    rmSync(file('booting'));
    expect([(await ended)[0], seen.stdout]).toEqual([null, '']);
  });
});
