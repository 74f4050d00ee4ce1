import { setImmediate as turn } from 'node:timers/promises';
import { deferred } from '@millrace/common';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { Intake } from './intake.js';

const records = (count, bytes = 1) => ({ form: 'records', bytes: new Uint8Array(bytes), records: count });
const lines = (text) => ({ form: 'lines', bytes: Buffer.from(text), records: text.split('\n').length - 1 });
const mark = (byte) => Uint8Array.of(byte);

/** Each write stays open until the test settles it. */
function setUp(allowed = Number.POSITIVE_INFINITY) {
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  const writes = [];
  const intake = new Intake((pieces, mark) => {
    const write = { ...deferred(), pieces, mark, records: pieces.reduce((total, piece) => total + piece.records, 0) };
    writes.push(write);
    return write.promise;
  }, 100);
  intake.allow(allowed);
  return { intake, writes };
}

async function settle() {
  for (let turns = 0; turns < 4; turns++) await turn();
}

async function isDone(promise) {
  return Promise.race([promise.then(() => true), settle().then(() => false)]);
}

afterEach(() => vi.useRealTimers());

test('a store resolves only after its write, and calls made meanwhile share the next, with the last mark', async () => {
  const { intake, writes } = setUp();
  const first = intake.store(records(1), mark(1));
  expect(await isDone(first)).toBe(false);
  const later = [intake.store(records(2), mark(2)), intake.store(records(3), mark(3)), intake.store(records(4))];
  await settle();
  expect(writes).toHaveLength(1);
  writes[0].resolve();
  expect([await isDone(first), await isDone(Promise.race(later))]).toEqual([true, false]);
  writes[1].resolve();
  await Promise.all(later);
  expect(writes.map((write) => [write.records, write.mark])).toEqual([
    [1, mark(1)],
    [9, mark(3)],
  ]);
});

test('buffered records wait for the interval, unless they fill a block', async () => {
  const { intake, writes } = setUp();
  await intake.buffer(records(1));
  await intake.buffer(records(2));
  await settle();
  expect(writes).toEqual([]);
  vi.advanceTimersByTime(100);
  await settle();
  writes[0].resolve();
  await intake.buffer(records(5, 2 << 20));
  expect(writes.map((write) => write.records)).toEqual([3, 5]);
  expect(await isDone(intake.buffer(records(5, 2 << 20))), 'a second full block holds the receiver back').toBe(false);
});

test('a piece that overdraws the allowance stays whole, and is owed', async () => {
  const { intake, writes } = setUp(10);
  const stored = intake.store(records(25));
  await settle();
  writes[0].resolve();
  intake.allow(20);
  expect(await isDone(stored)).toBe(false);
  intake.allow(30);
  expect(await isDone(stored)).toBe(true);
});

test('a flush ignores the allowance, and leaves no call waiting', async () => {
  const { intake, writes } = setUp(0);
  const calls = Promise.all([intake.buffer(records(3)), intake.store(records(4))]);
  const flushed = intake.flush();
  expect(await isDone(flushed)).toBe(false);
  writes[0].resolve();
  await flushed;
  expect([writes[0].records, await isDone(calls)]).toEqual([7, true]);
});

test('after a failed write nothing is acknowledged or written', async () => {
  const { intake, writes } = setUp();
  const first = intake.store(records(1));
  await settle();
  writes[0].reject(new Error('The disk is full.'));
  await expect(intake.failed).rejects.toThrow('The disk is full.');
  expect(await isDone(Promise.race([first, intake.store(records(1))]))).toBe(false);
  await expect(intake.flush()).rejects.toThrow('The disk is full.');
  expect(writes).toHaveLength(1);
});

test('lines are cut to each allowance, and come out whole and in order', async () => {
  const texts = fc.array(
    fc.array(fc.stringMatching(/^[a-zé]{0,4}$/), { minLength: 1 }).map((some) => `${some.join('\n')}\n`),
  );
  const property = fc.asyncProperty(texts, fc.integer({ min: 1, max: 7 }), async (given, step) => {
    const { intake, writes } = setUp(0);
    for (const text of given) void intake.buffer(lines(text));
    vi.advanceTimersByTime(100);
    const total = lines(given.join('')).records;
    for (let allowed = step; allowed < total + step; allowed += step) {
      intake.allow(allowed);
      await settle();
      expect(writes.at(-1).records).toBe(Math.min(step, total - allowed + step));
      writes.at(-1).resolve();
    }
    expect(Buffer.concat(writes.flatMap(({ pieces }) => pieces.map(({ bytes }) => bytes))).toString()).toBe(
      given.join(''),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 40 });
});
