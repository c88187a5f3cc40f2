// biome-ignore-all lint/suspicious/noTemplateCurlyInString: they are the references of env files
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { nothingHappens } from '../support/inbox.ts';
import { cleanEnv } from '../support/project.ts';
import { Rig, WORKER, WORKER_LINE } from '../support/rig.ts';

const QUOTING = ['OPTS="{\\"a\\": 1}"', 'THEME={"c":"#fff"}', 'DIR="C:\\\\new"'];
const REFERENCES = [
  'HOST=db',
  'URL=pg://${HOST}:${DB_PORT:-5432}/a',
  'BOTH="${OUTER} ${URL}"',
  'WORD=pa$word',
];

function byPythonDotenv(rig) {
  const script = 'import dotenv, json; print(json.dumps(dotenv.dotenv_values(".env")))';
  return JSON.parse(
    execFileSync(bin('python'), ['-c', script], { cwd: rig.dir, env: cleanEnv({ OUTER: 'out' }) }),
  );
}

test("a Procfile's .env reaches the app as python-dotenv would read it", async (context) => {
  needsBed(context);
  const rig = new Rig({
    Procfile: `worker: exec ${WORKER_LINE}`,
    '.env': [...QUOTING, ...REFERENCES].join('\r\n'),
  });
  rig.start([], { env: { OUTER: 'out' } });
  const { env } = await rig.puppets.next();
  expect(env).toMatchObject({
    OPTS: '{"a": 1}',
    THEME: '{"c":"#fff"}',
    DIR: 'C:\\new',
    URL: 'pg://db:5432/a',
  });
  expect(env).toMatchObject(byPythonDotenv(rig));
});

test('a reference stays in single quotes, and where it has no value', async () => {
  const rig = new Rig({
    Procfile: `worker: exec ${WORKER_LINE}`,
    '.env': "A=1\nB='${A}'\nC=x${NOWHERE}y",
  });
  rig.start([]);
  expect((await rig.puppets.next()).env).toMatchObject({ B: '${A}', C: 'x${NOWHERE}y' });
});

test('--env-file has the same quoting, fills nothing in, and says so once', async () => {
  const rig = new Rig({ 'app.py': '', '.env': [...QUOTING, ...REFERENCES].join('\n') });
  const { reworker, first } = await rig.launch(['--env-file', '.env']);
  expect(first.env).toMatchObject({
    OPTS: '{"a": 1}',
    DIR: 'C:\\new',
    URL: 'pg://${HOST}:${DB_PORT:-5432}/a',
  });
  rig.change();
  await rig.puppets.next();
  await reworker.stop();
  expect(reworker.seen('warning')).toMatchObject([
    { message: expect.stringMatching(/^\.env: .* in URL\. Add --expand-env/) },
  ]);
});

test("the file of Node's own --env-file is watched, also outside the working folder", async () => {
  const rig = new Rig({ '../../.env': 'A=1', 'app.py': '' }, 'apps/worker');
  await rig.launch([], { command: ['node', '--env-file', '../../.env', WORKER[1]] });
  rig.save('../../.env', 'A=2');
  expect((await rig.puppets.next()).env.A).toBe('2');
});

test('--expand-env fills in references as python-dotenv does, also from an earlier file', async (context) => {
  needsBed(context);
  const rig = new Rig({
    'app.py': '',
    '.env': REFERENCES.join('\n'),
    'more.env': "LATER=${URL}/b\nPLAIN='${URL}'",
  });
  const flags = ['--env-file', '.env', '--env-file', 'more.env', '--expand-env'];
  const { reworker, first } = await rig.launch(flags, { env: { OUTER: 'out' } });
  expect(first.env).toMatchObject({
    ...byPythonDotenv(rig),
    LATER: 'pg://db:5432/a/b',
    PLAIN: '${URL}',
  });
  rig.edit('.env', 'HOST=db', 'HOST=other');
  expect((await rig.puppets.next()).env.URL).toBe('pg://other:5432/a');
  expect(reworker.seen('warning')).toEqual([]);
});

test.for([
  ['uv', [bin('uv'), 'run', '--no-project', '--python', bin('python'), '--env-file', '.env']],
  ['dotenv', [bin('dotenv'), 'run', '--']],
])(
  'if %s has put .env into the environment, an edit gets a line that names the variable',
  async ([, via], context) => {
    needsBed(context);
    const rig = new Rig({ 'app.py': '', '.env': 'RATE=1\nSAME=x\n' });
    const { reworker } = await rig.launch([], { via });
    rig.save('.env', 'RATE=2\nSAME=x\n');
    expect((await rig.puppets.next()).env.RATE).toBe('1');
    expect((await reworker.next('warning')).message).toMatch(
      /^RATE changed in \.env, .* --env-file \.env$/,
    );
  },
);

test('no such line comes if reworker reads the file, or if the shell has a value of its own', async () => {
  for (const [flags, RATE] of [
    [['--env-file', '.env'], '1'],
    [[], '7'],
  ]) {
    const rig = new Rig({ 'app.py': '', '.env': 'RATE=1' });
    const { reworker } = await rig.launch(flags, { env: { RATE } });
    rig.save('.env', 'RATE=2');
    await reworker.next('started', ({ sinceSaveMs }) => sinceSaveMs !== undefined);
    expect(reworker.seen('warning')).toEqual([]);
  }
});

test('when .env changes under a kept worker, one line says that it has the old values', async () => {
  const Procfile = `web: exec ${WORKER_LINE} web --reload\njobs: exec ${WORKER_LINE} jobs\nredis: sleep 100; redis-server`;
  const rig = new Rig({ Procfile, '.env': 'RATE=0' });
  const reworker = rig.start([]);
  await Promise.all([reworker.next('watching'), rig.puppets.next('jobs'), rig.puppets.next('web')]);
  for (const rate of [1, 2]) {
    rig.save('.env', `RATE=${rate}`);
    await rig.puppets.next('jobs');
  }
  await nothingHappens(100);
  const message = expect.stringMatching(
    /^\.env has changed, .* has the old values\. Run "reworker restart web"/,
  );
  expect(reworker.seen('warning')).toMatchObject([{ worker: 'web', code: 'not-applied', message }]);
});
