import { LineBytes } from '@millrace/storage';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { csvPrinter } from './print-rows.js';

test('a row that is written as bytes is the row that would be printed', () => {
  const edges = [0, -0, 9, 10, 999_999_999, 1e9, 1e9 + 1, 2 ** 31, 2 ** 53 - 1, 1 - 2 ** 53, 8_999_999_999_999_999];
  const cell = fc.oneof(
    fc.maxSafeInteger(),
    fc.constantFrom(...edges, 2 ** 53, 0.5, null, 'sep=', 'á', 'a\u0161'),
    fc.stringMatching(/^[a1_ .@+-]{1,5}$/),
    fc.string({ maxLength: 3 }),
  );
  const record = fc.oneof(
    fc.array(cell, { maxLength: 2 }),
    fc.record({ a: cell, b: cell }),
    fc.record({ b: cell, a: cell }),
  );
  let written = 0;
  const property = fc.property(record, fc.constantFrom(',', '\t', '.', '1'), (row, delimiter) => {
    const { print, write } = csvPrinter({ columns: ['a', 'b'], found: [], delimiter });
    const out = new LineBytes();
    if (!write?.(row, out)) return;
    written++;
    expect(out.take().toString()).toBe(print(row));
  });
  fc.assert(property, { seed: 3, numRuns: 8000 });
  expect(written).toBeGreaterThan(300);
});
