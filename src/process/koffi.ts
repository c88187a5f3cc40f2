import { createRequire } from 'node:module';

export interface Koffi {
  load(path: string | null): {
    func(signature: string): (...args: (number | string | Buffer | null)[]) => number;
  };
}

/**
 * Binds native calls through koffi. Returns undefined unless the system is `platform` and 64-bit,
 * or if the optional koffi package is missing or does not load.
 */
export function bindOn<Calls>(
  platform: NodeJS.Platform,
  bind: (koffi: Koffi) => Calls,
): Calls | undefined {
  if (process.platform !== platform || !process.arch.includes('64')) return undefined;
  try {
    return bind(createRequire(import.meta.url)('koffi'));
  } catch {
    return undefined;
  }
}
