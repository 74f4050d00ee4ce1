import { expect, test } from 'vitest';
import { logPage, positionOf } from './log-page.js';

test('a log that is read after every byte loses and splits no character', async () => {
  const bytes = Buffer.from('aé€😀\nz');
  let [text, cursor] = ['', 'start'];
  for (let size = 1; size <= bytes.length; size++) {
    const from = positionOf(cursor);
    const chunk = { stderr: true, data: bytes.subarray(from.stderrBytes, size), next: { ...from, stderrBytes: size } };
    const page = await logPage([chunk], from, false);
    text += page.chunks[0]?.text ?? '';
    cursor = page.cursor;
  }
  expect(text).toBe('aé€😀\nz');
});

test('a cursor that no page gave is refused', () => {
  expect(() => positionOf('-1.0')).toThrow(/cursor/);
});
