import { bed, install } from './install.ts';

await install('current');

/** Holds graphile-worker, liteque, Temporal and the like. Run them with `NEWER_PATH`. */
export const currentModules = bed('current/node_modules');
