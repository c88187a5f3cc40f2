import ignore, { type Ignore } from 'ignore';
import { toPosix } from '../../util/paths.ts';
import { skipped, type Verdict } from './verdict.ts';

interface Layer {
  /** The length of the path of the folder that the patterns are relative to, with its separator. */
  offset: number;
  patterns: Ignore;
}

/** The .gitignore files that apply in one folder. The deepest one with a matching line decides, as in git. */
export class GitIgnores {
  static readonly none = new GitIgnores([]);
  readonly #layers: Layer[];

  private constructor(layers: Layer[]) {
    this.#layers = layers;
  }

  with(offset: number, file: string, text: string): GitIgnores {
    const lines = text
      .split('\n')
      .map((pattern, index) => ({ pattern, mark: `${file}:${index + 1}` }));
    return new GitIgnores([{ offset, patterns: matcher().add(lines) }, ...this.#layers]);
  }

  /** The verdict if the path is ignored. */
  test(path: string, isFolder: boolean): Verdict | undefined {
    for (const layer of this.#layers) {
      const { ignored, unignored, rule } = layer.patterns.test(within(layer, path, isFolder));
      if (ignored) return skipped(`ignored by ${rule?.mark} (${rule?.pattern.trim()})`);
      if (unignored) return undefined;
    }
    return undefined;
  }

  /** For a folder that is not ignored: an outer file that was overruled must not ignore its contents through it. */
  enter(path: string): GitIgnores {
    const isOverruled = (layer: Layer): boolean =>
      layer.patterns.ignores(within(layer, path, true));
    if (this.#layers.length < 2 || !this.#layers.some(isOverruled)) return this;
    return new GitIgnores(
      this.#layers.map((layer) => {
        if (!isOverruled(layer)) return layer;
        const exception = `!/${within(layer, path, true).replace(/[\\*?[\]]/g, '\\$&')}`;
        return { offset: layer.offset, patterns: matcher().add(layer.patterns).add(exception) };
      }),
    );
  }
}

function matcher(): Ignore {
  return ignore({
    ignoreCase: process.platform === 'darwin' || process.platform === 'win32',
    allowRelativePaths: true,
  });
}

function within({ offset }: Layer, path: string, isFolder: boolean): string {
  return toPosix(path.slice(offset)) + (isFolder ? '/' : '');
}
