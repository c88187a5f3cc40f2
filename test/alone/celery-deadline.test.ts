// No other test runs beside these. Celery 5.2 takes 1.6 s of the 2 s that it gets before a second SIGQUIT.
import { expect, test } from 'vitest';
import { binApart } from '../support/bed/apart.ts';
import { bin } from '../support/bed/python.ts';
import { ON_CELERY, received, sender, setUpJobs } from '../support/jobs.ts';
import { PYTHON } from '../support/needs.ts';
import { childrenOf } from '../support/processes.ts';
import { needsQueues } from '../support/queue.ts';

test.for([
  ['5.7', bin('python'), {}],
  ['5.7 with a soft shutdown', bin('python'), { soft: '30' }],
  ['5.7 with a pool that hangs', bin('python'), { hangs: true }],
  ['5.6', binApart('python'), {}],
  ['5.6 with a soft shutdown', binApart('python'), { soft: '30' }],
  ['5.6 with a pool that hangs', binApart('python'), { hangs: true }],
  ['5.2', PYTHON, {}],
])(
  'at the deadline, Celery %s returns its prefetched jobs',
  async ([, python, { soft = '0', hangs }], context) => {
    needsQueues(context, 'python3-celery', 'python3-redis');
    const jobs = await setUpJobs('queues', { SOFT_SHUTDOWN: soft });
    const { rig, queue } = jobs;
    const reworker = jobs.start(['-t', '2s', '--', python, ...ON_CELERY]);
    const send = sender(jobs, 'on_celery');
    for (const number of [1, 2, 3]) await send(number, number === 1);
    await queue.reach('started', 1);
    await received(rig, reworker, 3);
    rig.edit('rules.py', 'v1', 'v2');
    await reworker.next('waiting');
    // A pool that does not react is what Celery's own hang looks like from its main process.
    if (hangs)
      for (const pid of childrenOf(reworker.seen('started')[0].pid)) process.kill(pid, 'SIGSTOP');
    expect((await queue.reach('done', 2)).sort()).toEqual(['2:v2', '3:v2']);
    expect(reworker.seen('killing')).toMatchObject([
      { message: expect.stringContaining('current job may be lost') },
    ]);
    const signals = reworker.seen('signalled').map(({ signal }) => signal);
    expect(signals.join()).toMatch(
      python === PYTHON ? /^SIGTERM,SIGQUIT$/ : /^SIGTERM(,SIGQUIT){1,3}$/,
    );
  },
);
