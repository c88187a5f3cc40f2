import { defineConfig } from 'vitest/config';

const project = (name, options) => ({
  test: { name, testTimeout: 90_000, hookTimeout: 60_000, ...options },
});

export default defineConfig({
  test: {
    maxWorkers: 4,
    projects: [
      project('unit', {
        include: ['test/**/*.test.ts'],
        exclude: ['test/{e2e,macos,alone,bed}/**'],
      }),
      project('linux', { include: ['test/e2e/*.test.ts'] }),
      project('macos', {
        include: ['test/macos/*.test.ts', 'test/e2e/{names,stopping,terminal,watching}.test.ts'],
        env: { REWORKER_TEST_AS: 'macos' },
      }),
      project('alone', { include: ['test/alone/*.test.ts'], sequence: { groupOrder: 1 } }),
    ],
  },
});
