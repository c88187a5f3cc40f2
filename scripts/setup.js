// Lets `npm start` and `npm test` work in a fresh clone: installs if need be, then builds.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const isInstalled = changedAt('node_modules/.package-lock.json') >= changedAt('package-lock.json');
// An install builds too, through the prepare script.
const command = isInstalled ? 'npm run build' : 'npm ci --include=dev --no-audit --no-fund';
if (!isInstalled) console.error('Installing dependencies…');
process.exitCode = spawnSync(command, { shell: true, stdio: 'inherit' }).status ?? 1;
