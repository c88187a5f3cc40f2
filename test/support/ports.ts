import { probePort } from '../../src/util/net.ts';

let next = 0;

/**
 * A free loopback port below the range that the kernel hands out, so no other socket can get it while a restart has it
 * closed. Each test process has a stretch of its own.
 */
export async function freePort() {
  const base = 12_000 + Number(process.env.VITEST_POOL_ID ?? 0) * 1000;
  for (;;) {
    const port = await probePort(base + ((process.pid * 37 + next++) % 1000));
    if (port) return port;
  }
}
