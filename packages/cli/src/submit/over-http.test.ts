import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createTempFolder } from '@millrace/common';
import { expect, onTestFinished, test } from 'vitest';
import { submitOverHttp } from './over-http.js';

test('a submission leaves nothing for the master to clean up as it exits', async () => {
  const folder = createTempFolder('test');
  onTestFinished(folder.remove);
  const entry = join(folder.path, 'app.js');
  writeFileSync(entry, 'console.log(1);');
  const cleanUps = process.listenerCount('exit');

  // `local` is refused only once the program has been staged.
  await expect(submitOverHttp('local', { entry, args: [], conf: {} })).rejects.toThrow('local');
  expect(process.listenerCount('exit')).toBe(cleanUps);
});
