import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { binApart } from '../support/bed/apart.ts';
import { breakRhythm, Inbox } from '../support/inbox.ts';
import { sender, setUpJobs } from '../support/jobs.ts';
import { processesIn } from '../support/processes.ts';
import { ROOT } from '../support/project.ts';
import { needsQueues } from '../support/queue.ts';

const COMMANDS = {
  run: 101,
  suspended: 105,
  resume: 106,
  setBreakpoint: 111,
  evaluate: 113,
  version: 501,
};

/** In place of the IDE: each process that connects gets one breakpoint, and is told to run. */
async function startIde(path, line, transcript) {
  const stops = new Inbox(transcript);
  const server = createServer((socket) => {
    const replies = new Inbox(transcript);
    let lastSeq = -1;
    const send = (command, ...fields) => {
      lastSeq += 2;
      socket.write(`${[COMMANDS[command], lastSeq, ...fields].join('\t')}\n`, () => {});
      return lastSeq;
    };
    const lines = createInterface({ input: socket }).on('error', () => {});
    lines.on('line', (message) => {
      const [command, seq, quoted] = message.split('\t');
      const text = unescape(unescape(quoted));
      replies.push({ seq: Number(seq), text });
      if (Number(command) !== COMMANDS.suspended) return;
      const [, thread, frame] = /<thread id="(.*?)".*?<frame id="(.*?)"/s.exec(text);
      stops.push({
        resume: () => send('resume', thread),
        async evaluate(expression) {
          const asked = send('evaluate', thread, frame, 'LOCAL', expression, 1);
          return /value="(.*?)"/.exec(
            (await replies.take('a value', (reply) => reply.seq === asked)).text,
          )[1];
        },
      });
    });
    send('version', '1.1', 'UNIX');
    send('setBreakpoint', 'python-line', path, line, 'None', 'NONE', 'None', 'None');
    send('run', '');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { port: server.address().port, stops };
}

test("under PyCharm's debugger every run of Celery connects, and a job that is paused at a save finishes", {
  timeout: 240_000,
}, async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  const { rig, queue } = jobs;
  const send = sender(jobs, 'on_celery');
  const line = rig.lineOf('ledger.py', '"done"');
  const ide = await startIde(rig.path('ledger.py'), line, () => reworker.transcript());
  const pydevd = [
    binApart('python'),
    '-m',
    'pydevd',
    '--multiprocess',
    '--client',
    '127.0.0.1',
    '--port',
    ide.port,
  ];
  const reworker = rig.start('-t never -- celery -A on_celery worker -c 1'.split(' '), {
    program: [...pydevd, '--file', join(ROOT, 'python/reworker_host.py')],
    env: queue.env,
  });
  await reworker.next('watching');
  for (const run of [1, 2, 3]) {
    await send(run);
    const stop = await ide.stops.take('a breakpoint hit');
    expect(await stop.evaluate('version()')).toMatch(new RegExp(`v${run}$`));
    await breakRhythm(run);
    rig.edit('rules.py', /v\d/, `v${run + 1}`);
    await reworker.next('signalled');
    stop.resume();
    await reworker.next('stopped');
  }
  await reworker.stop();
  expect([await queue.list('done'), processesIn(rig.dir)]).toEqual([['1:v1', '2:v2', '3:v3'], []]);
});
