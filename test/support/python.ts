import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PYTHON } from './needs.ts';
import { ROOT } from './project.ts';

/** A virtualenv beside the project, with the puppet and these libraries in it. `site` is relative to the project. */
export function virtualenv(project, libraries = {}, base = PYTHON) {
  execFileSync(base, ['-m', 'venv', '--without-pip', project.path('../venv')]);
  const site = `../venv/lib/${readdirSync(project.path('../venv/lib'))[0]}/site-packages`;
  const puppet = readFileSync(join(ROOT, 'test/support/puppet.py'));
  for (const [name, text] of Object.entries({ 'puppet.py': puppet, ...libraries }))
    project.write(`${site}/${name}`, text);
  return { python: project.path('../venv/bin/python'), site };
}

/** The end of a worker's script. `facts` are Python's keyword arguments, which the puppet passes on. */
export const serve = (facts = '') =>
  `\nimport puppet\nprint("up", flush=True)\npuppet.serve(${facts})\n`;

/** A virtualenv of any Python beside the project, which finds Django and the like in the test bed. Returns its Python. */
export function withBedLibraries(project, base) {
  const { python, site } = virtualenv(project, {}, base);
  const lib = join(ROOT, 'test/bed/python/.venv/lib');
  project.write(`${site}/bed.pth`, join(lib, readdirSync(lib)[0], 'site-packages'));
  return python;
}
