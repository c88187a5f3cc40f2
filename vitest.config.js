import { defineConfig } from 'vitest/config';

const limits = { testTimeout: 90_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    globalSetup: 'test/support/bed.ts',
    maxWorkers: 4,
    projects: [
      {
        test: {
          ...limits,
          name: 'linux',
          include: ['test/**/*.test.ts'],
          exclude: ['test/macos', 'test/alone', 'test/bed'],
        },
      },
      {
        test: {
          ...limits,
          name: 'macos',
          include: ['test/macos/*.test.ts', 'test/e2e/{names,stopping,terminal,watching}.test.ts'],
          env: { REWORKER_TEST_AS: 'macos' },
        },
      },
      { test: { ...limits, name: 'alone', include: ['test/alone/*.test.ts'], sequence: { groupOrder: 1 } } },
    ],
  },
});
