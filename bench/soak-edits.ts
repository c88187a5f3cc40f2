// The modules of fixtures/edits as a model, and random edits to it.

/** How a function is defined, and how it is called. `$head` is its signature, and `$body` its body at any indentation. */
const FORMS = {
  plain: ['def $name($head):\n  $body', '$name'],
  decorated: ['@boot.tagged($tag)\ndef $name($head):\n  $body', '$name'],
  cached: ['@functools.cache\ndef $name($head):\n  $body', '$name'],
  async: ['async def $name($head):\n  $body', '$name'],
  generator: ['def $name($head):\n  $body\n  yield', '$name'],
  method: ['class $name:\n  size = $tag\n  def run(self, $head):\n    $body', '$name().run'],
  property: [
    'class $name:\n  class Inner: pass\n  @property\n  def run(self, $head):\n    $body',
    'lambda: $name().run',
  ],
  closure: [
    'def $name(made=$tag):\n  def inner($head):\n    made\n    $body\n  return inner',
    '$name()',
  ],
  lateClosure: [
    'def $name():\n  def inner($head):\n    $body\n  return inner',
    'lambda: $name()()',
  ],
  lambda: ['$name = lambda $head: $value', '$name'],
} as const;
/** What the boot does with a function, besides noting it. */
const USES = {
  none: '',
  runs: 'boot.run_now($call)',
  runsInThread: 'boot.run_in_thread($call)',
  readsCode: 'boot.read_code($name)',
  readsSource: 'boot.read_source($name)',
  suspends: 'boot.CALLS["$name later"] = (lambda it: lambda: it)($name())',
};
const MODULES = ['app/parts/a.py', 'app/parts/b.py', 'app/parts/c.py', 'app/lazy.py'];

interface Part {
  name: string;
  form: keyof typeof FORMS;
  use: keyof typeof USES;
  value: number;
  /** The lines of the body before its last. */
  steps: string[];
  raises: boolean;
  head: string;
  doc: string;
  tag: number;
}

interface Module {
  constant: string;
  imports: string;
  comments: number;
  parts: Part[];
}

export class EditedProject {
  readonly #random: () => number;
  readonly #modules = new Map<string, Module>();
  readonly #others = new Map([['rates.json', '0']]);
  /** All numbers have one length, which is when old bytecode passes for new. */
  #clock = 100_000;

  constructor(random: () => number) {
    this.#random = random;
    for (const path of MODULES) this.#modules.set(path, this.#newModule());
  }

  get files(): Map<string, string> {
    return new Map([
      ...this.#others,
      ...[...this.#modules].map(([path, each]) => [path, render(each)] as const),
    ]);
  }

  /** Makes one edit, and returns its kind. Most are to a body, as only those can be applied. */
  edit(): string {
    const path = this.#pick([...this.#modules.keys()]);
    const module = this.#modules.get(path) as Module;
    const part = this.#pick(module.parts);
    const next = ++this.#clock;
    const inBodies = {
      value: () => (part.value = next),
      step: () =>
        part.steps.length > 2 ? part.steps.pop() : part.steps.unshift(this.#newStep(part)),
      raise: () => (part.raises = !part.raises),
      comment: () => (module.comments = (module.comments + 1) % 3),
    };
    const others = {
      constant: () => (module.constant = this.#pick([String(next), '1', '1.0', 'True'])),
      signature: () => (part.head = `p${next}=0`),
      default: () => (part.head = part.head.replace(/=.*/, `=${next}`)),
      docstring: () => (part.doc = part.doc ? '' : `"d${next}"`),
      decorator: () => (part.tag = next),
      import: () =>
        (module.imports = this.#pick(['', 'import app.lazy', 'from os import sep as xsep'])),
      function: () => module.parts.splice(module.parts.indexOf(part), 1, this.#newPart()),
      rewrite: () => this.#modules.set(path, this.#newModule()),
      module: () =>
        this.#modules.delete('app/parts/new.py') ||
        this.#modules.set('app/parts/new.py', this.#newModule()),
      flag: () => this.#others.delete('flag.py') || this.#others.set('flag.py', 'pass'),
      data: () => this.#others.set('rates.json', String(next)),
    };
    const [kind, act] = this.#pick(
      Object.entries<() => unknown>(this.#random() < 0.7 ? inBodies : others),
    );
    act();
    return kind;
  }

  #newModule(): Module {
    return {
      constant: '1',
      imports: '',
      comments: 0,
      parts: Array.from({ length: 5 }, () => this.#newPart()),
    };
  }

  #newPart(): Part {
    const form = this.#pick(Object.keys(FORMS) as Part['form'][]);
    const fitting: Partial<Record<Part['form'], Part['use'][]>> = {
      plain: ['readsCode', 'readsSource', 'runsInThread'],
      async: ['suspends'],
      generator: ['suspends'],
    };
    const use =
      this.#random() < 0.8
        ? 'none'
        : this.#pick(fitting[form] ?? (['runs', 'runsInThread'] as const));
    const value = ++this.#clock;
    return {
      name: `x${value}`,
      form,
      use,
      value,
      steps: [],
      raises: false,
      head: 'p=0',
      doc: '',
      tag: value,
    };
  }

  #newStep({ form }: Part): string {
    const next = this.#clock;
    const inClass = form === 'method' ? [`self.a${next} = 1`, 'super().__init__()'] : [];
    return this.#pick([
      `local = ${next}`,
      '',
      `inner = [lambda: ${next} for _ in "ab"]`,
      'import os',
      ...inClass,
    ]);
  }

  #pick<Each>(list: readonly Each[]): Each {
    return list[Math.floor(this.#random() * list.length)] as Each;
  }
}

function render({ constant, imports, comments, parts }: Module): string {
  const top = ['import functools', 'from app import boot', imports, `xconstant = ${constant}`];
  return `${[...top, ...Array(comments).fill('# A comment'), ...parts.map(renderPart)].join('\n')}\n`;
}

function renderPart({ name, form, use, value, steps, raises, head, doc, tag }: Part): string {
  const [definition, call] = FORMS[form];
  const result = `[${value}, xconstant, ${head.split('=')[0]}]`;
  // An error at boot would end it.
  const last =
    raises && use === 'none'
      ? `raise ValueError(${value})`
      : `${form === 'generator' ? 'yield' : 'return'} ${result}`;
  const body = [doc, ...steps, last];
  return [definition, 'boot.CALLS["$name"] = $call', USES[use]]
    .join('\n')
    .replace(/^( *)\$body/m, (_, indent) => body.map((line) => indent + line).join('\n'))
    .replaceAll('$call', call)
    .replaceAll('$name', name)
    .replaceAll('$head', head)
    .replaceAll('$tag', String(tag))
    .replaceAll('$value', result);
}
