import { printable } from '../util/text.ts';

/** Prints a line of a command that ends by itself. A running reworker emits events instead. */
export function say(message: string): void {
  process.stderr.write(`reworker: ${printable(message)}\n`);
}
