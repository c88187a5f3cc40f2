import { bed, install } from './install.ts';

await install('node');

/** Holds Sentry, Nest, BullMQ, ts-node and the like. */
export const nodeModules = bed('node/node_modules');
