import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT, run, tempDir } from './harness.js';

it('the import check refuses imports that go up, sideways or around a package', async () => {
  const from = (specifier) => `export * from ${"'"}${specifier}${"'"};`;
  const packages = tempDir({
    'common/src/up.tsx': from('@millrace/rpc'),
    'driver/src/sideways.ts': from('@millrace/executor/thread'),
    'driver/src/around.ts': from('../../common/src/index.js'),
    'driver/src/down.ts': from('@millrace/dataflow'),
  });
  const { code, stderr } = await run(process.execPath, [join(ROOT, 'scripts/check-imports.mjs'), packages]);
  expect(code).toBe(1);
  expect(stderr.match(/\w+(?=\.ts)/g).sort()).toEqual(['around', 'sideways', 'up']);
});
