import ignore, { type Ignore } from 'ignore';
import { toPosix } from '../../util/paths.ts';
import { skipped, type Verdict } from './verdict.ts';

interface Layer {
  /**
   * The patterns are relative to a folder. This is the length of its path, with the final
   * separator.
   */
  offset: number;
  patterns: Ignore;
}

/**
 * The .gitignore files that apply in one folder. The deepest one with a matching line decides, as
 * in git.
 */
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

  /** Returns a verdict if git ignores the path, and otherwise `undefined`. */
  test(path: string, isFolder: boolean): Verdict | undefined {
    for (const layer of this.#layers) {
      const { ignored, unignored, rule } = layer.patterns.test(pathInLayer(layer, path, isFolder));
      if (ignored) return skipped(`ignored by ${rule?.mark} (${rule?.pattern.trim()})`);
      if (unignored) return undefined;
    }
    return undefined;
  }

  /**
   * Returns the patterns for a subfolder that is not ignored. If an outer .gitignore matches the
   * subfolder and an inner one has overruled it, the outer one gets an exception. Otherwise it
   * would still ignore all that is in the subfolder.
   */
  enter(path: string): GitIgnores {
    const isOverruled = (layer: Layer): boolean =>
      layer.patterns.ignores(pathInLayer(layer, path, true));
    if (this.#layers.length < 2 || !this.#layers.some(isOverruled)) return this;
    return new GitIgnores(
      this.#layers.map((layer) => {
        if (!isOverruled(layer)) return layer;
        const exception = `!/${pathInLayer(layer, path, true).replace(/[\\*?[\]]/g, '\\$&')}`;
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

function pathInLayer({ offset }: Layer, path: string, isFolder: boolean): string {
  return toPosix(path.slice(offset)) + (isFolder ? '/' : '');
}
