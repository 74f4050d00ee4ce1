import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { joinFrames } from '@millrace/dataflow';
import { encodeRecords } from '@millrace/serde';
import { openStore, writeSealed } from '@millrace/storage';
import { expect, it, onTestFinished } from 'vitest';
import { restore } from './state-files.js';

const frameOf = (...columns) => joinFrames(columns.map((column) => encodeRecords(column)));

it.each([
  ['a part that is cut short', frameOf(['a'], [1]).subarray(0, -3)],
  ['fewer values than keys', frameOf(['a', 'b'], [1])],
  ['a deadline that is text', frameOf(['a'], [1], ['soon'])],
  ['an edit of a list that is not there', frameOf(['a'], [undefined], [], [[[-1, 0, 0, [1]]]])],
])('names a file with sound checksums and %s', async (_, frame) => {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-state-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const store = await openStore(dir);
  await writeSealed(store, 'changes', 'STAT', [frame]);
  await expect(restore(store, ['changes'], undefined)).rejects.toThrow(`${join(dir, 'changes')} is damaged`);
});
