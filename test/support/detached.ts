import { onTestFinished } from 'vitest';
import { Rig, WORKER } from './rig.ts';

/** A config of puppets. Each gets its name as its argument. */
export const stackOf = (...names) => ({
  'app.py': 'v0',
  'reworker.json': {
    workers: Object.fromEntries(names.map((name) => [name, { command: [...WORKER, name] }])),
  },
});

/** A rig whose detached reworkers end with the test. */
export class DetachingRig extends Rig {
  constructor(files?) {
    super(files);
    onTestFinished(() => void this.cli(['quit', '--now']));
  }

  /** Works like `cli`, but lets the test go on serving its puppets meanwhile. */
  async command(args, options = {}) {
    const command = this.start(args, { json: false, ...options });
    return { status: await command.ended(), stdout: command.stdout, stderr: command.stderr };
  }

  status() {
    return JSON.parse(this.cli(['status', '--json']).stdout).workers;
  }
}
