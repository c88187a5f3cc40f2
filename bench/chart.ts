import { averageOf, figure, OURS, type Row } from './results.ts';

const PANEL = { width: 440, height: 190, labels: 90, bars: 260, step: 20 };

/** One panel of bars for each row, each on its own scale. */
export function drawChart(rows: Row[]): string {
  const panels = rows.map((row, index) => {
    const { title, unit, samples } = row;
    const averages = Object.entries(samples).map(([tool, values]) => ({
      tool,
      value: averageOf(row, values),
    }));
    const longest = Math.max(...averages.map(({ value }) => value));
    const bars = averages.map(({ tool, value }, line) => {
      const y = 28 + line * PANEL.step;
      const width = Math.max(1, Math.round((value / longest) * PANEL.bars));
      const fill = tool === OURS ? '#0969da' : '#8c959f';
      return [
        `<text x="${PANEL.labels - 8}" y="${y + 11}" text-anchor="end">${tool}</text>`,
        `<rect x="${PANEL.labels}" y="${y}" width="${width}" height="14" fill="${fill}"/>`,
        `<text x="${PANEL.labels + width + 6}" y="${y + 11}">${figure(value)} ${unit}</text>`,
      ].join('');
    });
    const place = `${16 + (index % 2) * PANEL.width} ${36 + Math.floor(index / 2) * PANEL.height}`;
    return `<g transform="translate(${place})"><text y="16" font-weight="bold">${title}</text>\n${bars.join('\n')}</g>`;
  });
  const size = `width="${2 * PANEL.width + 16}" height="${44 + Math.ceil(rows.length / 2) * PANEL.height}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12" fill="#1f2328">
<rect ${size} fill="#fff"/><text x="16" y="22">Mean time from a save until the worker is ready. Shorter is better.</text>
${panels.join('\n')}
</svg>
`;
}
