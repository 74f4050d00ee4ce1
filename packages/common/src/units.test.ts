import fc from 'fast-check';
import { expect, it } from 'vitest';
import { formatDuration, formatSize, parseDuration, parseSize, parseTimeout } from './units.js';

it.each([
  [250, 250],
  ['250', 250],
  ['500ms', 500],
  [' 10 S ', 10_000],
  ['1.1s', 1100],
  ['5min', 300_000],
  ['1h', 3_600_000],
  ['7d', 604_800_000],
  ['100000.1d', 8_640_008_640_000],
])('reads the duration %j', (value, ms) => {
  expect(parseDuration(value, 'x')).toBe(ms);
});

it.each([
  -1,
  0.5,
  Number.NaN,
  Number.POSITIVE_INFINITY,
  '',
  's',
  '-1s',
  '1,5s',
  '1e3',
  '0.1ms',
  '0.0000001ms',
  '4503599627370497.5',
  '1 week',
  '9999999999999999d',
])('refuses the duration %j by name', (value) => {
  expect(() => parseDuration(value, 'batchInterval')).toThrow(/^batchInterval must be a duration/);
});

it.each([
  ['0', 0],
  ['10b', 10],
  ['64k', 65_536],
  ['512M', 536_870_912],
  ['1.5GB', 1_610_612_736],
  ['2 GiB', 2_147_483_648],
])('reads the size %j', (value, bytes) => {
  expect(parseSize(value, 'x')).toBe(bytes);
});

it.each(['', '512', '-1m', '1x', '1,5g', '99999999t'])('refuses the size %j by name', (value) => {
  expect(() => parseSize(value, '--memory')).toThrow(/^--memory must be a size/);
});

it('names a size that is no text, and quotes only the start of a long one', () => {
  expect(() => parseSize(512, 'maxBatchSize')).toThrow("maxBatchSize must be a size with a unit, not '512'.");
  expect(() => parseSize('9'.repeat(9999), 'x')).toThrow(/not '9{200}\.\.\.'/);
});

it('writes durations that read back the same', () => {
  expect([0, 1500, 90_000, 7_200_000].map(formatDuration)).toEqual(['0ms', '1500ms', '90s', '2h']);
  const durations = fc.tuple(fc.nat(10_000), fc.constantFrom(1, 1000, 60_000, 86_400_000)).map(([a, b]) => a * b);
  fc.assert(
    fc.property(durations, (ms) => parseDuration(formatDuration(ms), 'x') === ms),
    { seed: 1 },
  );
});

it('writes sizes in their largest unit', () => {
  expect([0, 1023, 1536, 2 ** 30, 2 ** 50].map(formatSize)).toEqual([
    '0 bytes',
    '1023 bytes',
    '1.5 KiB',
    '1 GiB',
    '1024 TiB',
  ]);
});

it('refuses a timeout that a timer would fire at once', () => {
  expect(parseTimeout('24d', 'timeout')).toBeLessThan(2 ** 31);
  expect(() => parseTimeout('25d', 'timeout')).toThrow('timeout must be at most 24d.');
});
