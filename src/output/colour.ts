export type Paint = (code: number, text: string) => string;

export const COLOURS = { dim: 2, red: 31, yellow: 33 };

const NAME_COLOURS = [36, 35, 32, 34, 33, 96, 95, 92];

/** Returns the colour for a worker's name, given the worker's position in the config. */
export function colourOf(index: number): number {
  return NAME_COLOURS[index % NAME_COLOURS.length] ?? 0;
}

export function hasColour(stream: { isTTY?: boolean }, env = process.env): boolean {
  const isForced = env.FORCE_COLOR !== undefined && !['0', 'false'].includes(env.FORCE_COLOR);
  return (
    !env.NO_COLOR &&
    (isForced || (stream.isTTY === true && env.TERM !== 'dumb' && !env.FORCE_COLOR))
  );
}

export function painter(stream: { isTTY?: boolean }): Paint {
  return hasColour(stream) ? (code, text) => `\x1b[${code}m${text}\x1b[0m` : (_code, text) => text;
}
