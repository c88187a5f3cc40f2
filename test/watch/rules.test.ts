import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { explainPaths } from '../../src/index.ts';
import { needs } from '../support/needs.ts';
import { Rig } from '../support/rig.ts';

const verdicts = (rig, paths, options = {}) => explainPaths(paths, { cwd: rig.dir, ...options });
const watched = (rig, paths, options?) =>
  verdicts(rig, paths, options).flatMap(({ path, watched }) => (watched ? path : []));

const FILES = {
  '.gitignore': 'dist/\n*.sql\n.env\nlocal_*\nbuild/*\n',
  'any-name/pyvenv.cfg': '',
  'any-name/bin/tool.py': '',
  'app/[id]/page.ts': '',
  'app/(admin)/page.ts': '',
  '[id].ts': '',
  'bin/worker': '',
  'gen/.gitignore': '*',
  'gen/__init__.py': '',
  'storage/views/.gitignore': '*\n!.gitignore\n',
  'src/a.py': '',
};

test.each([
  [
    'the defaults',
    {},
    'a.py t/a.html c.yml .env .env.local local_settings.py',
    'a.log db.sqlite3 up/a.png local_a.json dist/a.js a.sql',
  ],
  [
    'folders that are never entered',
    {},
    'git/a.py',
    '.git/a.py x/node_modules/a.js __pycache__/a.py any-name/bin/tool.py',
  ],
  [
    'text files and Go',
    {},
    'mail/templates/mail/hi.txt templates/feed.xml go.mod go.sum views/a.tmpl',
    'notes.txt mail/out/hi.txt README.md templates.txt a.mod',
  ],
  [
    'settings of Java and PHP',
    {},
    'app.properties config/app.neon config/services.xml src/main/resources/logback.xml',
    'out/report.xml',
  ],
  [
    "tools' hidden folders at the top",
    {},
    '.config/a.yml .envs/.env.local app/.server/a.ts',
    '.playwright-mcp/page.yml .cursor/mcp.json .codex/config.toml .opencode/a.ts .serena/project.yml .not-yet-known/a.json',
  ],
  [
    'a hidden folder that is named',
    { watch: ['.', '.gen'], command: 'node .out/w.js' },
    '.gen/a.py .out/a.js',
    '.other/a.py',
  ],
  [
    'a folder whose own .gitignore is *',
    { ext: 'php,py' },
    'storage/a.php gen/a_pb2.py',
    'storage/views/1f3a.php',
  ],
  ['the same, if it is named', { watch: ['storage/views'] }, 'storage/views/1f3a.php', 'a.py'],
  [
    'editor litter',
    { ext: '*' },
    'a.png',
    '.#a.py a.py~ .a.py.swp 4913 #a.py# a.py___jb_tmp___ .env.swp',
  ],
  ['--ext', { ext: '.py, html.erb' }, 'a.py A.PY a.html.erb', 'a.js .env a.erb'],
  ['--no-gitignore', { gitignore: false }, 'dist/a.js a.sql', 'node_modules/a.js'],
  [
    'named files and globs',
    { ext: 'py', watch: ['.env', 'bin/worker', '**/*.sql'] },
    '.env bin/worker a.sql dist/x/a.sql',
    'a.py node_modules/a.sql',
  ],
  [
    'a named folder',
    { watch: ['src', 'dist', 'build'] },
    'src/x/a.py dist/x/a.json build/x/a.js',
    'a.py src/a.log src/dist2.sql src/node_modules/a.js',
  ],
  [
    'named closed folders',
    { watch: ['any-name', 'node_modules/lib'] },
    'any-name/bin/tool.py node_modules/lib/a.js',
    'node_modules/b/a.js',
  ],
  ['a glob without a slash', { watch: ['*.txt'] }, 'a.txt x/y/a.txt', 'a.py'],
  [
    'anchored globs',
    { watch: ['./*.txt', 'pkg/*/src'] },
    'a.txt pkg/p/src/x/a.py',
    'x/a.txt pkg/p/a.py pkg/p/src/a.log',
  ],
  [
    'paths that look like globs',
    { watch: ['[id].ts', 'app/[id]/*.ts', 'app/(admin)/**'] },
    '[id].ts app/[id]/page.ts app/(admin)/page.ts',
    'i.ts app/i/page.ts',
  ],
  [
    '--ignore',
    { ignore: ['tests', '*.gen.ts', 'src/old/**', '/top.py', 'x.py/'] },
    'a.py x/top.py x.py y/src/old/a.py',
    'tests/a.py x/tests/y/a.py x/a.gen.ts src/old/a.py top.py',
  ],
  [
    '--ignore with !',
    { ignore: ['gen', '!gen/x/keep.py', '*.json', '!app.json', '!node_modules/lib', '!dist'] },
    'gen/x/keep.py x/app.json node_modules/lib/a.js dist/a.js',
    'gen/a.py gen/x/a.py a.json node_modules/b/a.js',
  ],
  [
    'outside paths',
    { watch: ['.', '../lib'], ignore: ['**/gen/*.py'] },
    '../lib/a.py a.py',
    '../other/a.py ../lib/gen/a.py',
  ],
  [
    'the script in the command',
    { command: ['node', 'dist/worker.js'] },
    'dist/worker.js dist/x/a.js a.py',
    'dist/a.map build/x/a.js',
  ],
  [
    'a script in a virtualenv',
    { command: 'any-name/bin/tool.py work' },
    'any-name/bin/tool.py',
    'any-name/lib/a.py',
  ],
])('%s', (_name, options, yes, no) => {
  expect(watched(new Rig(FILES), `${yes} ${no}`.split(' '), options)).toEqual(yes.split(' '));
});

test.each(['dev/shop', 'work (old)', 'node_modules/shop', '[x]'])(
  "the working folder's own path, %s, is never matched",
  (name) => {
    const rig = new Rig({ '../.gitignore': '*' }, name);
    expect(watched(rig, ['x/a.py', 'dev/a.py'], { ignore: ['dev', '**/dev/**'] })).toEqual([
      'x/a.py',
    ]);
    expect(watched(rig, ['x/a.py'], { watch: ['x/**/*.py'] })).toEqual(['x/a.py']);
  },
);

test("a repository's .gitignore above the working folder applies, and the verdict has its file and line", () => {
  const rig = new Rig({
    '../.git/info/exclude': 'mine\n',
    '../.gitignore': '# comment\nout\n',
    'x/.gitignore': '\n\n*.json\n',
  });
  expect(verdicts(rig, ['out/a.py', 'mine/a.py', 'x/a.json']).map(({ reason }) => reason)).toEqual([
    'ignored by ../.gitignore:2 (out)',
    'ignored by ../.git/info/exclude:1 (mine)',
    'ignored by x/.gitignore:3 (*.json)',
  ]);
});

test.each([
  ['a BOM', Buffer.from('\ufeffout\n*.json\n!keep.json\n')],
  ['CRLF', Buffer.from('out\r\n*.json\r\n!keep.json\r\n')],
  ['UTF-16', Buffer.from('\ufeffout\r\n*.json\r\n!keep.json\r\n', 'utf16le')],
  ['a Latin-1 comment', Buffer.from('# caf\xe9\nout\n*.json\n!keep.json\n', 'latin1')],
])('a .gitignore with %s reads like a clean one', (_name, bytes) => {
  expect(watched(new Rig({ '.gitignore': bytes }), ['out/a.py', 'a.json', 'keep.json'])).toEqual([
    'keep.json',
  ]);
});

test('.gitignore handling agrees with git check-ignore', (context) => {
  needs(context, 'git');
  const folders = ['', 'a/', 'b/', 'a/a/', 'a/b/', 'b/a/', 'a/b/a/'];
  const paths = folders.flatMap((folder) => [`${folder}x.json`, `${folder}y.yml`]);
  const rig = new Rig(Object.fromEntries(paths.map((path) => [path, ''])));
  rig.sh('git init -q');
  const part = fc.constantFrom('a', 'b', '*', '**', 'x.json', '*.yml', '?', '[ab]', 'x*');
  const line = fc
    .tuple(
      fc.constantFrom('', '', '!'),
      fc.constantFrom('', '', '/'),
      fc.array(part, { minLength: 1, maxLength: 3 }),
      fc.constantFrom('', '', '/'),
    )
    .map(([not, lead, parts, trail]) => not + lead + parts.join('/') + trail);
  const files = fc.dictionary(fc.constantFrom('', 'a/', 'a/b/'), fc.array(line, { maxLength: 4 }), {
    minKeys: 1,
  });
  fc.assert(
    fc.property(files, (ignores) => {
      for (const folder of folders) rmSync(rig.path(`${folder}.gitignore`), { force: true });
      for (const [folder, lines] of Object.entries(ignores))
        rig.write(`${folder}.gitignore`, lines.join('\n'));
      const git = spawnSync('git', ['-c', 'core.excludesFile=', 'check-ignore', ...paths], {
        cwd: rig.dir,
        encoding: 'utf8',
      });
      expect(watched(rig, paths)).toEqual(
        paths.filter((path) => !git.stdout.split('\n').includes(path)),
      );
    }),
    { seed: 11, numRuns: Number(process.env.PROPERTY_RUNS ?? 200) },
  );
});
