import { expect, it } from 'vitest';
import { bytes, compact, duration, percent } from './format.js';

it.each([
  [duration, 0, '0 ms'],
  [duration, 999.7, '1 s'],
  [duration, -1500, '-1.5 s'],
  [duration, 600_000, '10 min'],
  [duration, undefined, '–'],
  [bytes, 0, '0 B'],
  [bytes, 1536, '1.5 KiB'],
  [bytes, 2 ** 30, '1 GiB'],
  [compact, 12_345, '12.3K'],
  [percent, 0.034, '3.4%'],
  [percent, Number.NaN, '–'],
])('formats figure %#', (format, value, text) => expect(format(value)).toBe(text));
