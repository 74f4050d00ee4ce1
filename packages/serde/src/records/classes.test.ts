import { deepStrictEqual } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { fileURLToPath } from 'node:url';
import { crc32 } from 'node:zlib';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { Account, Colour, HttpError, Point, Route, Savings, Tally } from './fixtures/model.js';
import { decodeRecords, decodeValue, encodeRecords, encodeValue } from './index.js';

const scale = 10;
class Segment {
  constructor(size) {
    this.size = size;
  }
  length() {
    return this.size * scale;
  }
}

test('instances of exported classes are stored without their code', async () => {
  const records = [
    new Point(3, 4),
    new Colour(1, 2),
    new Tally().set('a', 1).set('a', 2),
    Route.of(new Point(0, 0), new Point(1, 1)),
    new HttpError('gone', { cause: new Point(5, 5) }),
    Object.defineProperty(new Point(1, 1), '__proto__', { value: 1, enumerable: true }),
  ];
  const chunk = encodeRecords(records, { durable: true });
  const copies = await decodeRecords(chunk);
  deepStrictEqual(copies, records);
  expect([copies[0].length(), copies[2].get('a'), copies[4].stack]).toEqual([5, 3, records[4].stack]);
  expect(Buffer.from(chunk).includes('hypot')).toBe(false);
});

test('an instance keeps its hidden properties, and no constructor or setter runs', async () => {
  class Guarded {
    set level(_) {
      throw new Error('the setter ran');
    }
  }
  const properties = { level: { value: 1, enumerable: true }, hidden: { value: 2 } };
  const copy = await decodeValue(encodeValue(Object.defineProperties(new Guarded(), properties)));
  expect([copy instanceof Guarded, { ...copy }, copy.hidden]).toEqual([true, { level: 1 }, 2]);
});

test('instances keep their methods in another process, and their class on the way back', async () => {
  const records = [new Point(3, 4), new Segment(2), new Segment(3)];
  // Modules are named relative to the entry file, so the other process starts from this folder too.
  const answer = execFileSync(process.execPath, ['--import', 'tsx', '--eval', "import('./fixtures/echo.ts')"], {
    cwd: fileURLToPath(new URL('.', import.meta.url)),
    input: encodeRecords(records),
  });
  deepStrictEqual(
    await decodeRecords(answer),
    [5, 20, 30].map((length, i) => [records[i], length]),
  );
});

test('a class that no module exports is kept out of checkpoints, even after it has been shuffled', () => {
  const refusal = expect.objectContaining({
    message: expect.stringContaining('records[0].at: it is an instance of Segment, a class that no module exports'),
    hint: expect.stringContaining('Export the class'),
  });
  encodeRecords([new Segment(1)]);
  expect(() => encodeRecords([{ at: new Segment(1) }], { durable: true })).toThrow(refusal);
});

test('a stored class that has gone is named', async () => {
  const chunk = Buffer.from(encodeValue(new Point(1, 2), { durable: true }));
  const classes = chunk.subarray(chunk.readUInt32LE(10));
  classes.write('Paint', classes.lastIndexOf('Point'));
  for (const part of [classes, chunk]) part.writeUInt32LE(crc32(part.subarray(6)), 2);
  await expect(decodeValue(chunk)).rejects.toMatchObject({
    code: 'CLASS_NOT_FOUND',
    message: expect.stringContaining('class Paint from'),
  });
});

const lowered = transformSync('class Vault { #gold = 1 }', { target: 'es2020' }).code;
const pending = Promise.resolve();
class Waiter {
  wait() {
    return pending;
  }
}

test.each([
  [new Account(), 'Account, whose #private members'],
  [new Savings(), 'Savings, whose #private members'],
  [new Function(`${lowered}; return new Vault()`)(), 'Vault, whose #private members'],
  [new (class Cache extends WeakMap {})(), 'Cache, whose state is held by the runtime'],
  [new (class Pattern extends RegExp {})('a'), 'Pattern, whose state is held by the runtime'],
  [new (class Bus extends EventEmitter {})(), 'Bus, whose state under Symbol'],
  [createHash('sha256'), 'Hash, whose state'],
  [new Intl.Collator(), 'Collator, whose state is held by the runtime'],
  [new Waiter(), 'Waiter, whose class cannot travel'],
])('refuses instance %# by name', (instance, message) => {
  expect(() => encodeValue({ instance })).toThrow(`value.instance: it is an instance of ${message}`);
});
