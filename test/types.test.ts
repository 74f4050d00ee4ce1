import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT, run } from './harness.js';

it('the built declarations infer the types of the examples, and refuse misuse', async () => {
  const { code, stdout } = await run(join(ROOT, 'node_modules/.bin/tsc'), ['-p', join(ROOT, 'test/types')]);
  expect({ stdout, code }).toEqual({ stdout: '', code: 0 });
});
