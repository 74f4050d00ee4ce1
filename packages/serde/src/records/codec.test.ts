import { deepStrictEqual } from 'node:assert';
import { readFileSync } from 'node:fs';
import { runInNewContext } from 'node:vm';
import { crc32 } from 'node:zlib';
import { DRIVER_ONLY, TRAVELS_AS_HANDLE } from '@millrace/common';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { anyValue, seeded, uniformRecords } from './fixtures/arbitraries.js';
import { decodeRecords, decodeValue, encodeRecords, encodeValue } from './index.js';

const roundTrip = (value) => decodeValue(encodeValue(value));
const nest = (levels) => Array.from({ length: levels }).reduce((inner) => [inner], 0);

describe('round trips', () => {
  test('any value', async () => {
    const property = fc.asyncProperty(anyValue, async (value) => deepStrictEqual(await roundTrip(value), value));
    await fc.assert(property, seeded(1000));
  });

  test('uniform records, alone and with one that does not fit', async () => {
    const property = fc.asyncProperty(uniformRecords, anyValue, async (records, odd) => {
      deepStrictEqual(await decodeRecords(encodeRecords(records)), records);
      deepStrictEqual(await decodeRecords(encodeRecords([...records, odd])), [...records, odd]);
    });
    await fc.assert(property, seeded(300));
  });

  const memory = Uint8Array.from({ length: 32 }, (_, i) => i).buffer;
  test.each(
    Object.entries({
      'halves of a pair in neighbouring strings': ['\ud83d', '\ude00', '\ude00', '\ud83d'],
      'strings around the size of a block': [1023, 1, 1, 0, 1024, 1025, 0, 70_000].map((n) => 'x'.repeat(n)),
      'long text of each encoding': ['é'.repeat(9000), `${'x'.repeat(90_000)}\ud800`, '😀'.repeat(9000)],
      'huge bigints': [7n ** 5000n, -(7n ** 5000n)],
      'a regular expression': Object.assign(/a\/(?<b>.)/giu, { lastIndex: 2 }),
      'views of part of a buffer': [
        Int8Array,
        Uint8ClampedArray,
        Int16Array,
        Float32Array,
        BigInt64Array,
        DataView,
      ].map((View) => new View(memory, 8, 2)),
      'whole and empty buffers': [memory, new ArrayBuffer(0), Buffer.alloc(0), new Float64Array([-0, 1.5])],
      'a dictionary': Object.fromEntries(Array.from({ length: 500 }, (_, i) => [`k${i}`, i])),
      'more shapes than are remembered': Array.from({ length: 200 }, (_, i) => ({ id: i, [`k${i % 40}`]: i })),
      'one shape among other values': Array.from({ length: 200 }, (_, i) => (i % 2 ? { ['__proto__']: [i] } : null)),
      'the deepest nesting': nest(500),
      'an object that is used twice': ((shared) => [shared, { shared }])({ n: 1 }),
    }),
  )('%s', async (_, value) => deepStrictEqual(await roundTrip(value), value));

  test('the order of properties, and invalid dates', async () => {
    const rows = Array.from({ length: 20 }, (_, i) => (i < 19 ? { a: 1, b: 2 } : { b: 2, a: 1 }));
    expect(JSON.stringify(await roundTrip(rows))).toBe(JSON.stringify(rows));
    expect((await roundTrip(new Date(Number.NaN))).getTime()).toBeNaN();
  });

  test("errors, Node's own included", async () => {
    const errors = [thrownBy(() => readFileSync('/no/such/file')), thrownBy(() => Buffer.alloc(-1))];
    const error = Object.assign(new AggregateError(errors, 'both', { cause: new TypeError('why') }), { status: 7 });
    const copy = await roundTrip(error);
    expect(copy).toBeInstanceOf(AggregateError);
    expect([copy.message, copy.stack, { ...copy }]).toEqual(['both', error.stack, { status: 7 }]);
    expect(copy.cause).toBeInstanceOf(TypeError);
    expect(copy.errors.map(({ name, code, message }) => [name, code, message])).toEqual([
      ['Error', 'ENOENT', errors[0].message],
      ['RangeError', 'ERR_OUT_OF_RANGE', errors[1].message],
    ]);
  });

  test('built-ins from another realm', async () => {
    const source = '({ a: [1, {}], d: new Date(5), m: new Map([[1, /x/]]), b: new Uint8Array(2) })';
    const expected = { a: [1, {}], d: new Date(5), m: new Map([[1, /x/]]), b: new Uint8Array(2) };
    deepStrictEqual(await roundTrip(runInNewContext(source)), expected);
  });

  test('a getter that itself encodes', async () => {
    const value = {
      before: 'outer',
      get inner() {
        return encodeValue('inner');
      },
    };
    const copy = await roundTrip(value);
    expect([copy.before, await decodeValue(copy.inner)]).toEqual(['outer', 'inner']);
  });
});

test('a chunk can be transferred, read from an unaligned view, and then overwritten', async () => {
  const records = [Buffer.from('abc'), new Float64Array([1.5]), [0.5, 1.5], 'some text that is long enough to slice'];
  const chunk = encodeRecords(records);
  expect([chunk.byteOffset, chunk.buffer.byteLength]).toEqual([0, chunk.length]);
  const moved = structuredClone(chunk, { transfer: [chunk.buffer] });
  expect(chunk.length).toBe(0);
  const padded = Buffer.concat([Buffer.alloc(3), moved, Buffer.alloc(2)]);
  const decoded = await decodeRecords(padded.subarray(3, -2));
  padded.fill(0);
  deepStrictEqual(decoded, records);
});

test('uniform records carry no tag or name for each record', () => {
  expect(encodeRecords(Array.from({ length: 1000 }, () => ['abc', 1])).length).toBeLessThan(5100);
  expect(encodeRecords(Array.from({ length: 1000 }, (_, i) => ({ count: i, flag: true }))).length).toBeLessThan(3100);
});

describe('refusals', () => {
  const loop = { list: [] };
  loop.list.push({ owner: loop });
  const family = Array.from({ length: 8 }, () => ({}));
  for (const member of family) member.family = family;
  const rows = (last) => [...Array.from({ length: 20 }, () => ({ a: [1, 2] })), last];

  test.each([
    [rows({ a: [1, function parse() {}] }), 'records[20].a[1]: it is a function (parse)'],
    [[{ 'odd name': Symbol('s') }], 'records[0]["odd name"]: it is a symbol (s)'],
    [[new Map([['k', Promise.resolve()]])], 'records[0].get("k"): it is a promise'],
    [[new Set([new WeakMap()])], 'records[0].keys()[0]: it is an instance of WeakMap'],
    [[new URL('http://localhost')], 'records[0]: it is an instance of URL'],
    [[new SharedArrayBuffer(1)], 'records[0]: it is an instance of SharedArrayBuffer'],
    [[Object(1)], 'records[0]: it is an instance of Number'],
    [[(function* () {})()], 'records[0]: it is an instance of Generator'],
    [[Object.create({ inherited: 1 })], 'records[0]: it is an object of an unnamed class'],
    [[loop], 'records[0].list[0].owner: it is a cycle'],
    [family, 'it is a cycle'],
    [nest(100_000), 'nested more than 500 levels deep'],
    [rows({ a: [1, 2], [DRIVER_ONLY]: { what: 'an RDD', wayOut: 'Join.' } }), 'records[20]: it is an RDD'],
    [[{ [TRAVELS_AS_HANDLE]: true }], 'a broadcast or an accumulator'],
  ])('case %#', async (records, message) => {
    const error = thrownBy(() => encodeRecords(records));
    expect([error.code, error.message]).toEqual(['VALUE_NOT_SERIALIZABLE', expect.stringContaining(message)]);
    expect(await roundTrip('the next chunk is clean')).toBe('the next chunk is clean');
  });
});

describe('stored bytes', () => {
  const sample = [
    [undefined, null, true, false, 5, -5, 0.5, 'é', 1n, -(2n ** 70n), new Date(1), /a/g, Buffer.of(1)],
    [new Map([['k', new Set([300])]]), Object.create(null), new Int16Array([2])],
    Array.from({ length: 8 }, (_, i) => ({ id: i, pair: ['w', i * 70_000], ratio: i / 2 })),
    Object.defineProperty(new TypeError('no'), 'stack', { value: 'here' }),
  ];
  const chunk = encodeRecords(sample);

  test('of version 1 stay readable', async () => {
    const stored = readFileSync(new URL('fixtures/version-1.chunk', import.meta.url));
    deepStrictEqual(await decodeRecords(stored), sample);
  });

  test('are refused after any cut or changed byte', async () => {
    for (let at = 0; at < chunk.length; at++) {
      await expect(decodeRecords(chunk.subarray(0, at))).rejects.toMatchObject({ code: 'RECORDS_DAMAGED' });
      const code = at === 1 ? 'UNKNOWN_FORMAT' : 'RECORDS_DAMAGED';
      await expect(decodeRecords(chunk.with(at, chunk[at] ^ 0x10))).rejects.toMatchObject({ code });
    }
  });

  test('give only that error when the checksum happens to match', async () => {
    const codes = new Set();
    for (let at = 6; at < chunk.length; at++) {
      for (const byte of [0, 1, 6, 7, 9, 10, 16, 17, 18, 0x7f, 0xff]) {
        await decodeRecords(sealed(chunk.with(at, byte))).catch((error) => codes.add(error.code ?? error));
      }
    }
    expect([...codes]).toEqual(['RECORDS_DAMAGED']);
  });

  test.each([
    ['a count is larger', [9, 0xff, 0xff, 0xff, 0xff, 7, 5]],
    ['a length is out of range', [9, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff]],
    ['nested too deeply', Array(50_000).fill([9, 1, 0]).flat()],
    ['split wrongly', [9, 1, ...Array(50_000).fill([6, 1]).flat()]],
    ['a single value', [1]],
  ])('are refused when %s', async (message, body) => {
    const bytes = Buffer.from([...chunk.subarray(0, 14), ...body]);
    bytes.writeUInt32LE(bytes.length, 6);
    bytes.writeUInt32LE(bytes.length, 10);
    await expect(decodeRecords(sealed(bytes))).rejects.toThrow(message);
  });
});

function sealed(chunk) {
  const bytes = Buffer.from(chunk);
  bytes.writeUInt32LE(crc32(bytes.subarray(6)), 2);
  return bytes;
}

function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('nothing was thrown');
}
