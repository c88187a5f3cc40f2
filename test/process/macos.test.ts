import { expect, test } from 'vitest';
import { MacosPlatform } from '../../src/process/macos/platform.ts';
import { parsePs } from '../../src/process/macos/ps.ts';
import { ProcessTable } from '../../src/process/process-table.ts';
import { Tree } from '../../src/process/tree.ts';
import { identify } from '../../src/runtimes/programs.ts';

test("macOS: the tree is read from ps's table, by parent and by group", async () => {
  const table = `    1     0     1 Ss   1:02.35 Mon Dec  7 09:00:00 2026     /sbin/launchd
  500   400   500 Ss   1:02.35 Sun Dec 20 10:00:00 2026     sh -c celery worker; true
  501   500   500 S    1:02.35 Sun Dec 20 10:00:01 2026     /opt/venv/bin/python /opt/venv/bin/celery worker
  502   501   502 T    1:02.35 Sun Dec 20 10:00:02 2026     job
  503     1   500 S    1:02.35 Sun Dec 20 10:00:02 2026     orphan
  504   501   500 Z    1:02.35 Sun Dec 20 10:00:02 2026     <defunct>
  600   400   600 S+   1:02.35 Sun Dec 20 10:00:02 2026     stranger`;
  const platform = new MacosPlatform(
    () => {},
    async () => parsePs(table),
  );
  const tree = new Tree(new ProcessTable(platform), undefined);
  tree.adopt(500);
  expect((await tree.scan()).map(({ pid, state }) => `${pid} ${state}`).sort()).toEqual([
    '500 running',
    '501 running',
    '502 stopped',
    '503 running',
  ]);
  expect(parsePs(table)[0]).toMatchObject({ cpuMs: 62_350, isWorking: false });
  expect(identify(platform.inspect(501).argv).name).toBe('celery');
});
