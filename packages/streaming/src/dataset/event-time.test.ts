import fc from 'fast-check';
import { expect, it } from 'vitest';
import { toEpochMs } from './event-time.js';

it.each([
  ['2030-01-31T12:00:00', '2030-01-31T12:00:00Z'],
  ['2030-01-31 12:00', '2030-01-31T12:00:00Z'],
  ['2030-01-31', '2030-01-31T00:00:00Z'],
  ['2030-01-31t12:00:00,5z', '2030-01-31T12:00:00.500Z'],
  ['2030-01-31T12:00:00.123456789+0530', '2030-01-31T06:30:00.123Z'],
  ['2028-02-29T23:00:00-02', '2028-03-01T01:00:00Z'],
])('reads %s', (text, same) => expect(toEpochMs(text)).toBe(Date.parse(same)));

it('agrees with Date on every four-digit year', () => {
  const dates = fc.date({ min: new Date('0000-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
  fc.assert(
    fc.property(dates, (date) => toEpochMs(date.toISOString()) === date.getTime()),
    { seed: 6 },
  );
});

it.each([
  null,
  undefined,
  '',
  '1700000000000',
  'May 5',
  '2030-02-29',
  '2030-13-01',
  '2030-01-31T25:00',
  true,
  5n,
  {},
  Number.NaN,
  1e18,
  new Date('x'),
])('refuses %s', (time) => expect(() => toEpochMs(time)).toThrow('is not a time'));
