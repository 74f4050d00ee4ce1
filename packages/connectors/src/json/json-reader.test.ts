import { deepStrictEqual } from 'node:assert';
import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { JsonReader } from './json-reader.js';
import { compileShapes, shapeOf } from './shapes.js';
import { MISS, Values } from './values.js';

/** Fails unless what is read, if anything, is what `JSON.parse` makes of the same bytes. Says whether it was a hit. */
function agrees(parse, line, after = '\n"9}') {
  const bytes = Buffer.concat([Buffer.from('pad'), line, Buffer.from(after)]);
  const values = new Values();
  values.aim(bytes, 3, after.startsWith('\n') ? bytes.length : 3 + line.length);
  const read = parse(values, 3);
  if (read === MISS) return false;
  const taken = bytes.subarray(3, values.at);
  expect([isUtf8(taken), /[\r\n]/.test(`${taken}`), taken.length <= line.length]).toEqual([true, false, true]);
  deepStrictEqual(read, JSON.parse(`${taken}`));
  expect(JSON.stringify(read)).toBe(JSON.stringify(JSON.parse(`${taken}`)));
  return true;
}

const name = fc.oneof(
  fc.constantFrom('a', 'b', '1', '0', '"]; throw 1; //', '\u2028', 'é'),
  fc.string({ unit: 'grapheme' }),
);
const record = fc.dictionary(name, fc.jsonValue({ maxDepth: 3 }), { minKeys: 1, maxKeys: 5, noNullPrototype: true });

test('reads records of known shapes as JSON.parse does, and misreads none that is damaged', () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.constantFrom(...Buffer.from('"\\,:{}[]0-.e \n\r\t'), 0, 0xc3, 0xff)));
  let hits = 0;
  const property = fc.property(fc.array(record, { minLength: 1, maxLength: 4 }), damage, (records, changes) => {
    const parse = compileShapes(records.flatMap((one) => shapeOf(one, '') ?? []));
    for (const line of records.map((one) => Buffer.from(JSON.stringify(one)))) {
      if (agrees(parse, line)) hits++;
      for (const [at, byte] of changes) {
        agrees(parse, Buffer.from(line).fill(byte, at % line.length, (at % line.length) + 1));
        agrees(parse, line.subarray(0, at % line.length), line.toString('latin1', at % line.length));
      }
    }
  });
  fc.assert(property, { seed: 8, numRuns: 400 });
  expect(hits).toBeGreaterThan(800);
});

test('every spelling of a value is read or refused as JSON.parse does', () => {
  const parse = compileShapes([shapeOf({ v: 0 }, '')]);
  const check = (text) => {
    const line = `{"v":${text}}`;
    let isJson = true;
    try {
      isJson = Object.keys(JSON.parse(line)).length === 1;
    } catch {
      isJson = false;
    }
    for (const after of ['\n1}', '1}']) expect(agrees(parse, Buffer.from(line), after), line).toBe(isJson);
  };
  const spellings = ['0', '-0', '-0.0', '01', '1.', '.5', '-', '1e3', '1E-400', '1.2.3', '+1', '9007199254740993', ''];
  const others = [
    'null',
    'nul',
    'true',
    'false',
    'falsy',
    '""',
    '"\\""',
    '"\\x"',
    '"\x7f"',
    '"a#! "',
    '[]',
    '{}',
    '[}',
  ];
  [...spellings, ...others].forEach(check);
  fc.assert(fc.property(fc.stringMatching(/^-?[0-9]{1,17}(\.[0-9]{1,17})?$/), check), { seed: 8, numRuns: 3000 });
  fc.assert(fc.property(fc.stringMatching(/^[-+.e0-9]{1,6}$/), check), { seed: 8, numRuns: 1000 });
  for (let unit = 0; unit < 0x100; unit++) {
    for (let before = 0; before < 9; before++) check(`"${'x'.repeat(before)}${String.fromCharCode(unit)}yyyyy"`);
  }
});

test('a name cannot set the prototype', () => {
  expect(shapeOf(JSON.parse('{"a":{"__proto__":{"b":1}}}'), '')).toBeUndefined();
});

/** How many of the lines a reader reads by itself. */
function hitsOf(reader, count, line) {
  let hits = 0;
  for (let n = 0; n < count && !reader.isResting; n++) {
    const bytes = Buffer.from(line(n));
    const read = reader.read(bytes, 0, bytes.length);
    if (read === MISS) reader.learn(JSON.parse(line(n)), bytes, 0, bytes.length);
    else hits += Number(JSON.stringify(read) === JSON.stringify(JSON.parse(line(n))));
  }
  return hits;
}

test('it learns several shapes, with or without spaces, and rests where names do not repeat', () => {
  const lines = (n) => [`{"id":${n},"at":{"x":1.5}}`, `{"id":${n},"at":null}`, `{"id": "${n}", "tags": [1, 2]}`][n % 3];
  const reader = new JsonReader();
  hitsOf(reader, 3000, lines);
  expect(hitsOf(reader, 300, lines)).toBe(300);

  const other = new JsonReader();
  hitsOf(other, 10_000, (n) => `{"name${n}":1}`);
  expect(other.isResting).toBe(true);
  other.passedOver(1_000_000);
  expect(hitsOf(other, 3000, lines)).toBeGreaterThan(1000);
});
