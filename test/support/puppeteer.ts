import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Inbox } from './inbox.ts';
import { ROOT } from './project.ts';

export const PUPPET = join(ROOT, 'test/support/puppet.cjs');

/** The test's end of the puppets' socket. Closing it ends every puppet. */
export class Puppeteer {
  starts;
  #sockets = new Set();
  #server;

  constructor(path, transcript) {
    this.starts = new Inbox(transcript);
    this.#server = createServer((socket) => this.#greet(socket, transcript)).listen(path);
  }

  /** The next puppet to start; with `role`, the next whose first argument is that. */
  next(role?) {
    return this.starts.take(
      `the start of ${role ?? 'a puppet'}`,
      ({ argv }) => !role || argv[0] === role,
    );
  }

  close() {
    for (const socket of this.#sockets) socket.destroy();
    this.#server.close();
  }

  #greet(socket, transcript) {
    const inbox = new Inbox(transcript);
    const tell = (code) => socket.write(`${JSON.stringify(code)}\n`);
    const puppet = {
      signals: () => inbox.all.flatMap(({ signal }) => signal ?? []),
      signalled: async () => (await inbox.take('a signal', ({ signal }) => signal)).signal,
      gone: () => inbox.take('the end of a puppet', ({ gone }) => gone),
      run: async (code) => {
        tell(code);
        return (await inbox.take(`the result of ${code}`, (message) => 'result' in message)).result;
      },
      hold: () => puppet.run('puppet.holds = true'),
      exit: (code = 0) => tell(`process.exit(${code})`),
    };
    this.#sockets.add(socket);
    socket.on('close', () => {
      this.#sockets.delete(socket);
      inbox.push({ gone: true });
    });
    const lines = createInterface({ input: socket }).on('error', () => {});
    lines.on('line', (line) => {
      const message = JSON.parse(line);
      if (message.argv) this.starts.push(Object.assign(puppet, message));
      else inbox.push(message);
    });
  }
}
