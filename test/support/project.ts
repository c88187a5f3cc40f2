import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
/** Some files run a second time, on a model of macOS. */
export const AS_MACOS = process.env.REWORKER_TEST_AS === 'macos';
export const CLI = join(ROOT, AS_MACOS ? 'test/support/as-macos.cjs' : 'bin/reworker.js');

/** A folder to work in, inside a scratch folder of its own. */
export class Project {
  scratch = realpathSync(mkdtempSync(join(tmpdir(), 'rw-')));
  dir;

  constructor(files = {}, name = 'project') {
    this.dir = join(this.scratch, name);
    mkdirSync(this.dir, { recursive: true });
    for (const [path, content] of Object.entries(files)) this.write(path, content);
  }

  copyFixture(name) {
    cpSync(join(ROOT, 'fixtures', name), this.dir, { recursive: true });
    return this;
  }

  path(path) {
    return join(this.dir, path);
  }

  read(path) {
    return readFileSync(this.path(path), 'utf8');
  }

  /** The number of the first line that has `text`. */
  lineOf(path, text) {
    const lines = this.read(path).split('\n');
    return lines.findIndex((line) => line.includes(text)) + 1;
  }

  write(path, content) {
    mkdirSync(dirname(this.path(path)), { recursive: true });
    const isData = typeof content === 'string' || Buffer.isBuffer(content);
    writeFileSync(this.path(path), isData ? content : JSON.stringify(content));
  }

  /** In one step, so that even a test that is starved of CPU makes one save. */
  save(path, content) {
    this.write('../saving', content);
    mkdirSync(dirname(this.path(path)), { recursive: true });
    renameSync(this.path('../saving'), this.path(path));
  }

  edit(path, from, to) {
    this.save(path, this.read(path).replace(from, to));
  }

  remove() {
    rmSync(this.scratch, { recursive: true, force: true, maxRetries: 5 });
  }
}

/** The machine's own settings must not hide a fault, or leak npm's into a nested npm. */
export function cleanEnv(extra = {}) {
  const hidden =
    /^(PYTHONDONTWRITEBYTECODE|PYTHONUNBUFFERED|NO_COLOR|FORCE_COLOR|CHOKIDAR_.*|NODE_OPTIONS|npm_.*)$/;
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !hidden.test(name))),
    ...extra,
  };
}
