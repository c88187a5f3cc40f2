// Works out the commands of Python's queues from the source that sets them up.
import { posix } from 'node:path';
import { commandOf, cwdKey, type Finding, type FoundWorker, merge, notesOnly } from './finding.ts';
import { instancesOf, type PythonSource, pythonName } from './python-sources.ts';

/** The Django apps that bring a command for their worker. */
const DJANGO_APPS = [
  { app: 'django_rq', name: 'rq', words: ['rqworker'] },
  { app: 'huey.contrib.djhuey', name: 'huey', words: ['run_huey'] },
  { app: 'django_dramatiq', name: 'dramatiq', words: ['rundramatiq'] },
  { app: 'django_q', name: 'qcluster', words: ['qcluster'] },
  { app: 'django_tasks_db', name: 'tasks', words: ['db_worker', '--no-reload'] },
];

const RQ_QUEUE = /(?<![\w.])(?:rq\.)?Queue\(/;

const NOTHING = notesOnly();

export function fromPython(sources: PythonSource[]): Finding {
  const django = fromDjangoApps(sources);
  const plain = { rq: fromRq, huey: fromHuey, dramatiq: fromDramatiq };
  const finding = merge([
    fromCelery(sources),
    django,
    ...Object.entries(plain).map(([name, find]) =>
      django.workers.some((worker) => worker.name === name) ? NOTHING : find(sources),
    ),
  ]);
  if (finding.workers.length > 0)
    finding.notes.push(
      'The source does not show which flags you usually give, such as a pool or a broker. Add them to the commands.',
    );
  return finding;
}

/** Django's server reloads by itself, so it is kept. It is there to have the stack in one terminal. */
export function djangoServer(sources: PythonSource[]): Finding {
  const manage = manageOf(sources);
  if (!manage || !sources.some(({ text }) => /^ *ROOT_URLCONF\b/m.test(text))) return NOTHING;
  const server = worker('web', [pythonName(), 'manage.py', 'runserver'], manage);
  return { workers: [{ ...server, isKept: true }], notes: [] };
}

function worker(name: string, words: string[], { folder, path }: PythonSource): FoundWorker {
  return { name, keys: { command: commandOf(words), ...cwdKey(folder) }, origin: path };
}

function manageOf(sources: PythonSource[]): PythonSource | undefined {
  return sources.find(({ module, text }) => module === 'manage' && /django/i.test(text));
}

function firstWith(pattern: RegExp, sources: PythonSource[]): PythonSource | undefined {
  return sources.find(({ text }) => pattern.test(text));
}

/** Finds the settings module that installs this Django app. */
function settingsWith(app: string, sources: PythonSource[]): PythonSource | undefined {
  const quoted = new RegExp(`["']${app}(\\.apps\\.\\w+)?["']`);
  return sources.find(({ text }) => /_APPS\b/.test(text) && quoted.test(text));
}

function fromCelery(sources: PythonSource[]): Finding {
  const isUsual = ({ path }: PythonSource): number => Number(/celery/.test(posix.basename(path)));
  const [app, ...others] = instancesOf('Celery', sources).sort((a, b) => isUsual(b) - isUsual(a));
  if (!app) {
    const factory = firstWith(/\bCelery\(/, sources);
    const note = `${factory?.path} makes its Celery app in a function, so it is not clear which module has the app. Add a worker with "celery -A <that module> worker".`;
    return factory ? notesOnly(note) : NOTHING;
  }
  const celery = [
    'celery',
    '-A',
    app.variable === 'app' ? app.module : `${app.module}:${app.variable}`,
  ];
  const workers = [worker('worker', [...celery, 'worker', '-l', 'info'], app)];
  const notes = others.map(({ path }) => `${path} has another Celery app, which was left out.`);

  const routes = firstWith(/(task|celery)_routes\b/i, sources);
  if (routes && !firstWith(/(task|celery)_queues\b/i, sources))
    notes.push(
      `${routes.path} routes tasks to queues. The worker takes only the default queue, until you name them all with -Q.`,
    );

  const database = settingsWith('django_celery_beat', sources);
  const schedule = database ?? firstWith(/beat_schedule\b|\.add_periodic_task\(/i, sources);
  if (schedule) {
    const flags = database && !firstWith(/beat_scheduler\b/i, sources) ? ['-S', 'django'] : [];
    const beat = worker('beat', [...celery, 'beat', '-l', 'info', ...flags], app);
    workers.push({ ...beat, origin: schedule.path });
    const custom = firstWith(/^class \w+\(.*Scheduler\b/m, sources);
    if (custom)
      notes.push(
        `${custom.path} has a scheduler of its own. If beat should use it, name it with -S.`,
      );
    if (database)
      notes.push(
        'django-celery-beat keeps its schedule in the database, so migrate before the first start.',
      );
  }
  return { workers, notes };
}

function fromDjangoApps(sources: PythonSource[]): Finding {
  const manage = manageOf(sources);
  if (!manage) return NOTHING;
  return merge(
    DJANGO_APPS.map(({ app, name, words }): Finding => {
      const settings = settingsWith(app, sources);
      if (!settings) return NOTHING;
      const queues = name === 'rq' ? djangoRqQueues(sources) : [];
      const found = worker(name, [pythonName(), 'manage.py', ...words, ...(queues ?? [])], manage);
      return {
        workers: [{ ...found, origin: `${app} in ${settings.path}` }],
        notes: queues
          ? []
          : [
              'The names in RQ_QUEUES are not written out. Add those that "rq" should take to its command.',
            ],
      };
    }),
  );
}

/** Returns the keys of RQ_QUEUES, or nothing unless all of them are plain strings. */
function djangoRqQueues(sources: PythonSource[]): string[] | undefined {
  const start = /^RQ_QUEUES\b[^=\n]*= *\{/m;
  if (firstWith(/\bRQ_QUEUES(\.update|\[.*\] *=)/, sources)) return undefined;
  let rest = firstWith(start, sources)?.text.split(start)[1] ?? '';
  // Inner brackets are removed until only the outer dictionary's own entries are left.
  for (let before = ''; before !== rest; ) {
    before = rest;
    rest = rest.replace(/\{[^{}]*\}|\([^()]*\)/g, '');
  }
  const entries = (rest.split('}')[0] ?? '').split(',').filter((entry) => entry.trim());
  const names = entries.flatMap(
    (entry) => /^\s*["']([\w.][\w.:-]*)["']\s*:/.exec(entry)?.[1] ?? [],
  );
  return names.length > 0 && names.length === entries.length ? names : undefined;
}

function fromRq(sources: PythonSource[]): Finding {
  const users = sources.filter(({ text }) => /^[ \t]*(from|import) rq\b/m.test(text));
  // A script of the project's own also knows its Redis, and the order of its queues.
  const script = users.find(
    ({ text }) => /\.work\(/.test(text) && /__main__|^\S.*\.work\(/m.test(text),
  );
  if (script)
    return { workers: [worker('rq', [pythonName(), '-m', script.module], script)], notes: [] };
  const first = firstWith(RQ_QUEUE, users);
  if (!first) return NOTHING;
  const calls = users.flatMap(({ text }) => text.split(RQ_QUEUE).slice(1));
  const names = calls.flatMap((rest) => queueNameIn(rest.slice(0, 500)) ?? []);
  const note = 'Some names of RQ\'s queues are not written out. Add them to the command of "rq".';
  return {
    workers: [worker('rq', ['rq', 'worker', ...new Set(names)], first)],
    notes: names.length < calls.length ? [note] : [],
  };
}

/** `text` follows the opening bracket of RQ's `Queue(`. */
function queueNameIn(text: string): string | undefined {
  const [args = ''] = text.replace(/\([^()]*\)/g, '').split(')');
  const written = /(?:^\s*|\bname *= *)["']([\w.][\w.:-]*)["']/.exec(args)?.[1];
  const hasNoName = /^\s*($|\w+ *=)/.test(args) && !/\bname *=/.test(args);
  return written ?? (hasNoName ? 'default' : undefined);
}

function fromHuey(sources: PythonSource[]): Finding {
  const [instance] = instancesOf(String.raw`\w*Huey`, sources);
  if (!instance) return NOTHING;
  const { variable, folder } = instance;
  // The consumer knows only the tasks that its module imports.
  const decorator = new RegExp(String.raw`@([\w.]+\.)?${variable}\.(periodic_)?task\b`);
  const withTasks = sources.filter(
    (each) => each.folder === folder && each.path !== instance.path && decorator.test(each.text),
  );
  const [only] = withTasks.length === 1 ? withTasks : [];
  const entry = only?.text.includes(`@${variable}.`) ? only : instance;
  const note = `Huey knows only the tasks that ${entry.module} imports. If that is not all of them, name a module that imports them all.`;
  return {
    workers: [worker('huey', ['huey_consumer', `${entry.module}.${variable}`], entry)],
    notes: withTasks.length > 0 && entry === instance ? [note] : [],
  };
}

function fromDramatiq(sources: PythonSource[]): Finding {
  const users = sources.filter(({ text }) => /^[ \t]*(from|import) dramatiq\b/m.test(text));
  // Dramatiq takes its broker from the first module on its command line.
  const broker = firstWith(/\bset_broker\(/, users);
  const actors = users.filter(({ text }) => /\bdramatiq\.actor\b|@actor\b/.test(text));
  const first = broker ?? actors[0];
  if (!first) return NOTHING;
  const modules = [first, ...actors].flatMap(({ folder, module }) =>
    folder === first.folder ? module : [],
  );
  return { workers: [worker('dramatiq', ['dramatiq', ...new Set(modules)], first)], notes: [] };
}
