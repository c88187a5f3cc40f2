import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT } from './support/project.ts';

test('outside spares/, only the config, the flags and the messages name a kind of spare', () => {
  const naming = readdirSync(`${ROOT}src`, { recursive: true })
    .filter((path) => path.endsWith('.ts') && !path.startsWith('spares/'))
    .filter((path) => /preboot|\bwarm/i.test(readFileSync(`${ROOT}src/${path}`, 'utf8')));
  expect(naming.sort()).toEqual([
    'cli/control/status-table.ts',
    'cli/flags.ts',
    'config/plan.ts',
    'config/schema.ts',
    'events.ts',
    'output/messages.ts',
  ]);
});
