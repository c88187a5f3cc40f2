// The CLI, made to take its macOS paths on Linux: no /proc, the real ps, and a model of FSEvents as libuv uses it.
const childProcess = require('node:child_process');
const fs = require('node:fs');
const { EventEmitter } = require('node:events');
const { join, relative } = require('node:path');

Object.defineProperty(process, 'platform', { value: 'darwin' });

for (const name of ['readFileSync', 'readdirSync', 'readlinkSync']) {
  const real = fs[name];
  fs[name] = (path, ...rest) => real(/^\/proc(\/|$)/.test(path) ? '/no/proc' : path, ...rest);
}

/** MODEL_PS names a program to run in place of ps. The guardian gets this model too. */
for (const name of ['spawn', 'spawnSync']) {
  const real = childProcess[name];
  childProcess[name] = (file, args, options) => {
    if (options?.env?.GUARDIAN)
      args[1] = args[1].replace('exec "$NODE"', `$& --require '${__filename}'`);
    return real((file === '/bin/ps' && process.env.MODEL_PS) || file, args, options);
  };
}

/** All watches share one stream, which delivers every 50 ms. Opening or closing any of them drops what is pending. */
const LATENCY_MS = 50;
const inotify = fs.watch;
let pending = [];
let isDue = false;

function post(deliver) {
  pending.push(deliver);
  if (isDue) return;
  isDue = true;
  setTimeout(() => {
    isDue = false;
    for (const each of pending.splice(0)) each();
  }, LATENCY_MS);
}

function replaceStream(what, path) {
  pending = [];
  if (process.env.MODEL_LOG) fs.appendFileSync(process.env.MODEL_LOG, `${what} ${path}\n`);
}

fs.watch = (root, ...rest) => {
  const [listener, { recursive = false } = {}] = rest.reverse();
  const watches = new Map();
  const report = (kind, path) => post(() => listener(kind, relative(root, path)));
  const cover = (folder, isNew) => {
    watches.get(folder)?.close();
    watches.set(
      folder,
      inotify(folder, (kind, name) => found(kind, join(folder, name), true)),
    );
    for (const name of recursive ? fs.readdirSync(folder) : [])
      found('rename', join(folder, name), isNew);
  };
  const found = (kind, path, isNew) => {
    // MODEL_DROPS names a file whose events never arrive.
    if (isNew && path !== process.env.MODEL_DROPS) report(kind, path);
    try {
      if (recursive && kind === 'rename' && fs.lstatSync(path).isDirectory()) cover(path, isNew);
    } catch {
      // It is gone again, or closed to us.
    }
  };
  cover(root, false);
  replaceStream('open', root);
  const close = () => {
    for (const watch of watches.values()) watch.close();
    replaceStream('close', root);
  };
  return Object.assign(new EventEmitter(), { close, ref() {}, unref() {} });
};

if (require.main === module) require('../../bin/reworker.js');
