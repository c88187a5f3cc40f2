import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROWS } from '../src/runtimes/known-programs.ts';
import { NEVER_ENTERED } from '../src/watch/rules/defaults.ts';
import { ROOT } from './support/project.ts';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`),
];
/** npm adds the licence to a package by itself. */
const SHIPPED = [...PAGES, 'LICENSE'];

const prose = (page) => readFileSync(join(ROOT, page), 'utf8').replace(/^ *```.*?^ *```/gms, '');
const matches = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);
const anchor = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');

test.each(PAGES.filter((page) => page.endsWith('.md')))(
  'the links of %s work in the installed package',
  (page) => {
    const broken = matches(prose(page), /\]\((?!https:)([^)]+)\)/g).filter((link) => {
      const [path, fragment] = link.split('#');
      const target = path ? join(dirname(page), path) : page;
      if (!SHIPPED.includes(target)) return true;
      const headings = matches(prose(target), /^#+ (.+)/gm);
      return fragment !== undefined && !headings.map(anchor).includes(fragment);
    });
    expect(broken).toEqual([]);
  },
);

test('the files that the pages for contributors name exist', () => {
  const paths = matches(
    prose('docs/architecture.md') + prose('CONTRIBUTING.md'),
    /`([\w.-]+\/[\w./-]*)`/g,
  ).filter((path) => !/acme/.test(path));
  const folders = ['.', 'src', 'src/watch', 'src/process'];
  expect(paths.length).toBeGreaterThan(30);
  expect(
    paths.filter((path) => !folders.some((folder) => existsSync(join(ROOT, folder, path)))),
  ).toEqual([]);
});

test.each([
  ['docs/watching.md', [...NEVER_ENTERED]],
  [
    'docs/library.md',
    matches(readFileSync(join(ROOT, 'src/events.ts'), 'utf8'), /(?:type:|^ +\|) '([\w-]+)'/gm),
  ],
  ['docs/workers.md', ROWS.flatMap(({ isServer, names }) => (isServer ? names : []))],
])('%s lists all that the code does', (page, names) => {
  expect(prose(page).split(/[\s`]/)).toEqual(expect.arrayContaining(names));
});

test.each(['Dockerfile', 'compose.yaml', 'compose.watch.yaml'])(
  'docs/containers.md gives the %s that the compose test runs',
  (name) => {
    const read = (path) => readFileSync(join(ROOT, path), 'utf8');
    expect(read('docs/containers.md')).toContain(`\n${read(`fixtures/shop/${name}`)}\`\`\``);
  },
);

test('the README links to every page', () => {
  const pages = PAGES.filter((page) => page.startsWith('docs/') && page.endsWith('.md'));
  expect(pages.filter((page) => !prose('README.md').includes(`](${page})`))).toEqual([]);
});
