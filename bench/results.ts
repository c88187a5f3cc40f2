export const FLOOR = 'floor';
export const OURS = 'reworker';

export interface Row {
  title: string;
  unit: string;
  samples: Record<string, number[]>;
  /** A series of unlike saves is judged by its mean, so that each slow one counts. */
  byMean?: true;
  /** At most `ratio` times the named peer, or the best one. For a rate, where more is better, it is at least that. */
  target?: { ratio: number; peer?: string; isRate?: true };
  /** For what no peer does: the most that reworker's slowest sample may be. */
  limit?: number;
}

export function quantile(samples: number[], share: number): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const place = (sorted.length - 1) * share;
  const [low = Number.NaN, high = low] = sorted.slice(Math.floor(place));
  return low + (high - low) * (place % 1);
}

export const median = (samples: number[]): number => quantile(samples, 0.5);

export const averageOf = ({ byMean }: Row, samples: number[] = []): number =>
  byMean ? samples.reduce((sum, each) => sum + each, 0) / samples.length : median(samples);

export const figure = (value: number): string => value.toFixed(value < 1 ? 2 : value < 10 ? 1 : 0);

export function formatRow(row: Row): string {
  const { title, unit, samples, target, limit } = row;
  const average = (values: number[] | undefined): number => averageOf(row, values);
  const ours = average(samples[OURS]);
  const lines = Object.entries(samples).map(([tool, values]) => {
    const ratio =
      tool === OURS || average(values) === 0
        ? ''
        : `reworker is ${(ours / average(values)).toFixed(2)}×`;
    return `  ${tool.padEnd(12)} ${row.byMean ? 'mean' : 'median'} ${figure(average(values)).padStart(6)}  p95 ${figure(quantile(values, 0.95)).padStart(6)}  n=${String(values.length).padEnd(3)} ${ratio}`;
  });
  if (target) {
    const peers = Object.keys(samples).filter((tool) => tool !== OURS && tool !== FLOOR);
    const [best = ''] = peers.sort((a, b) => average(samples[a]) - average(samples[b]));
    const peer = target.peer ?? best;
    const ratio = ours / average(samples[peer]);
    const [bound, isMet] = target.isRate
      ? ['least', ratio >= target.ratio]
      : ['most', ratio <= target.ratio];
    lines.push(
      `  target: at ${bound} ${target.ratio}× ${peer}; ${isMet ? 'met' : 'MISSED'} at ${ratio.toFixed(2)}×`,
    );
  }
  if (limit) {
    const slowest = Math.max(...(samples[OURS] ?? []));
    lines.push(
      `  target: at most ${limit}; ${slowest <= limit ? 'met' : 'MISSED'} at ${figure(slowest)} for the slowest`,
    );
  }
  return [`${title} (${unit})`, ...lines, ''].join('\n');
}
