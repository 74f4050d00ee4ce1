import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { fileSink } from '../file-sink.js';
import { fileSource } from '../file-source.js';
import { rig } from '../fixtures/rig.js';
import { csvPrinter } from './print-rows.js';

const warnings = vi.hoisted(() => []);
vi.mock('@millrace/common', async (original) => ({
  ...(await original()),
  createLogger: () => ({ warn: (message) => warnings.push(message) }),
}));
beforeEach(() => {
  warnings.length = 0;
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 200 });
});
afterEach(() => vi.useRealTimers());

function holding(content, options = {}) {
  const input = rig({ format: 'csv', ...options });
  input.append('a.csv', content);
  return input;
}
const drain = async (input) => [...(await input.batch()), ...(await input.wait(61_000))];
const read = (content, options) => drain(holding(content, options));

const CLEAN = 'id,name,note\n1,José,"two\nlines"\n2,"Bo ""B""",5" pipe\n3,"a, b; c",\n';
const ROWS = [
  { id: '1', name: 'José', note: 'two\nlines' },
  { id: '2', name: 'Bo "B"', note: '5" pipe' },
  { id: '3', name: 'a, b; c', note: '' },
];
const splitAt = (delimiter) => CLEAN.replace(/,(?! )/g, delimiter);

test.each(
  Object.entries({
    clean: CLEAN,
    'a mark': `\ufeff${CLEAN}`,
    'UTF-16 with tabs': Buffer.from(`\ufeff${splitAt('\t').replaceAll('\n', '\r\n')}`, 'utf16le'),
    'UTF-16BE': Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16(),
    CRLF: CLEAN.replaceAll('\n', '\r\n'),
    CR: CLEAN.replaceAll('\n', '\r'),
    'no last newline': CLEAN.trimEnd(),
    'empty rows': `\n;;\n${splitAt(';').replace('\n2', '\n\n  \n;;;\n"";"";""\n2')};;\n\n`,
    pipes: splitAt('|'),
    'a sep line': `sep=;\n${splitAt(';')}`,
    'a title': `Report\n${CLEAN}`,
    'a title with a quote': `"Best" of 12\n${CLEAN}`,
    'a title with a comma': `Sales, March\n${CLEAN}`,
    'a title with commas, and semicolons': `Sales, March, all\n${splitAt(';')}`,
    'a padded title': `Report,,\n,,\n${CLEAN}`,
    'export details': `# Source: a, b, c\nExported,2024-01-01\n\n${CLEAN}`,
    'spaces after commas': splitAt(', '),
    'spaces after names': CLEAN.replace('id,name,note', 'id ,name ,note '),
    'trailing commas': CLEAN.replace(/(?<!two)\n/g, ',\n'),
  }),
)('%s gives the clean rows: plain, gzipped, and a row to a batch across restarts', async (_, content) => {
  expect(await read(content)).toEqual(ROWS);
  expect(await read(gzipSync(content))).toEqual(ROWS);
  const [input, seen] = [holding(content), []];
  for (let batch = 0; batch < 12; batch++) {
    seen.push(...(await input.batch(1, 6000)));
    input.restart();
  }
  expect(seen).toEqual(ROWS);
});

test.each([
  ['a,,a,a_2,a\n1,2,3,4,5\n', {}, [{ a: '1', column2: '2', a_3: '3', a_2: '4', a_4: '5' }]],
  [',a\n0,x\n', {}, [{ column1: '0', a: 'x' }]],
  [
    'a,b,\nx,y,\nx,y,z\n',
    {},
    [
      { a: 'x', b: 'y' },
      { a: 'x', b: 'y', column3: 'z' },
    ],
  ],
  ['a,b\n 007 ,=1\n', {}, [{ a: ' 007 ', b: '=1' }]],
  ['a,b\n 007 , "x" \n', { trim: true }, [{ a: '007', b: 'x' }]],
  ['name\nAnn\n"B, o"\n', {}, [{ name: 'Ann' }, { name: 'B, o' }]],
  [
    'id;price\n1;2,5\n2;3,5\n',
    {},
    [
      { id: '1', price: '2,5' },
      { id: '2', price: '3,5' },
    ],
  ],
  ['land,2020\nNO,5\n', {}, [{ land: 'NO', 2020: '5' }]],
  ['a,b\n', {}, []],
  ['1,x\n', { header: false }, [{ column1: '1', column2: 'x' }]],
  ['1;x\n', { columns: ['n', 's'] }, [{ n: '1', s: 'x' }]],
  ['a,b\n1,x\n', { columns: ['n', 's'], header: true }, [{ n: '1', s: 'x' }]],
  ['"open,title\na,b\n"x",y\n', { skipLines: 1 }, [{ a: 'x', b: 'y' }]],
  ['a\tb\n"x\t"y" z\n', { quote: false }, [{ a: '"x', b: '"y" z' }]],
  ['a,b,c\nx\n', { padRows: true }, [{ a: 'x', b: '', c: '' }]],
  [`a,b\n'-',"'=1"\n`, {}, [{ a: "'-'", b: '=1' }]],
  [Buffer.from('é,b\n\x80,y\n', 'latin1'), { encoding: 'windows-1252' }, [{ é: '€', b: 'y' }]],
])('%j with %j', async (content, options, rows) => expect(await read(content, options)).toEqual(rows));

test('__proto__ is a column like any other', async () => {
  const [row] = await read('__proto__,constructor\nx,y\n');
  expect([JSON.stringify(row), Object.getPrototypeOf(row)]).toEqual([
    '{"__proto__":"x","constructor":"y"}',
    Object.prototype,
  ]);
});

test.each([
  ['a,b;c\nx,y;z\n', /a.csv:1 can be split at "," or at ";".*delimiter/],
  ['1,Ann\n2,Bo\n', /a.csv:1 should be the header, and looks like data.*columns/],
  ['Sales, March\na,b,c\nx,y,z\n', /a.csv:1 may be the header, or a title.*skipLines: 1/],
  ['Who,,What\nid,name,sum\n1,x,2\n', /a.csv:1 may be the header.*line 2/],
  ['"a,b\nx\n', /a.csv:1 .*quote/],
  [Buffer.from('é,b\nx,y\n', 'latin1'), /a.csv:1 is not valid UTF-8/],
  ['a,b\n1,2,3\n4,5,6\n', /a.csv:2 is not valid CSV: it has 3 cells/],
  ['price\n1,5\n2,5\n', /a.csv:2 is not valid CSV/],
  [`a,b\n1,2\n3,"${'x\n'.repeat(1 << 20)}`, /a.csv:3 starts a row that is longer than the limit/],
  [gzipSync(`a,b\n1,2\n3,"${'x\n'.repeat(1 << 20)}`), /a.csv:3 starts a row that is longer than the limit/],
])('refusal %#', (content, message) => expect(read(content)).rejects.toThrow(message));

test.each([(bytes) => bytes, gzipSync])('a bad row is set aside alone, with its line', async (pack) => {
  const text = 'a,b\n"1\n1",x\nshort\n2,"open\n3,"x"\n4,x,long\n5,\xe9\n6,"open\n7,x\n';
  const input = holding(pack(Buffer.from(text, 'latin1')));
  input.letters = [];
  expect((await drain(input)).map(({ a }) => a)).toEqual(['1\n1', '3', '7']);
  expect(input.letters.map(({ origin, record }) => [origin.split(':').at(-1), String(record)])).toEqual(
    Object.entries({ 4: 'short', 5: '2,"open', 7: '4,x,long', 8: '5,\ufffd', 9: '6,"open' }),
  );
  const last = (await input.chunks()).at(-1);
  expect(last.origin(last.records.length - 1)).toBe(`${input.path('a.csv')}:10`);
});

test('an option that was missing can be set for the replay', async () => {
  const input = holding('price\n1,5\n');
  await expect(drain(input)).rejects.toThrow('a.csv:2');
  input.restart({ delimiter: ';' });
  input.append('a.csv', '2,5\n');
  expect([await input.read(), await input.batch()]).toEqual([[{ price: '1,5' }], [{ price: '2,5' }]]);
});

test('a title, a header or a row that is plainly partial waits for the rest, however long', async () => {
  const input = rig({ format: 'csv' });
  const seen = [];
  for (const part of ['Report\n', 'a,b', 'c\n1,x\n2', ',"y', '"\n']) {
    input.append('a.csv', part);
    seen.push(await drain(input));
  }
  expect(seen).toEqual([[], [], [{ a: '1', bc: 'x' }], [], [{ a: '2', bc: 'y' }]]);
  expect(warnings.join()).toMatch(/a.csv:2 is taken for the header.*a.csv:4 has no line end/);
});

test('quoted newlines span pieces and gzip blocks, and rows are counted exactly', async () => {
  const rows = Array.from({ length: 3000 }, (_, n) => ({ n: String(n), text: 'x,\n'.repeat(n === 0 ? 150_000 : 40) }));
  const content = `n,text\n${rows.map(({ n, text }) => `${n},"${text}"\n`).join('')}`;
  const input = holding(content);
  expect((await input.plan(2000)).records).toBe(2000);
  expect([...(await input.read()), ...(await input.batch())]).toEqual(rows);
  expect(await read(gzipSync(content))).toEqual(rows);
});

test('what the sink prints is read back, wherever a writer pauses and a driver restarts', async () => {
  const cell = fc.string({ unit: fc.constantFrom(...'a1é😀,;|\t"\'=-@# \r\n'), maxLength: 5 });
  const steps = fc.array(fc.tuple(fc.integer({ min: 1, max: 30 }), fc.integer({ min: 1, max: 3 }), fc.boolean()), {
    minLength: 1,
  });
  const property = fc.asyncProperty(
    fc.constantFrom(['a'], ['=a', ' b;'], ['a', 'b\n', 'c']),
    fc.array(fc.tuple(cell, cell, cell)),
    steps,
    fc.constantFrom('utf8', 'utf16le'),
    fc.constantFrom(',', ';', '\t'),
    async (found, cells, plan, encoding, delimiter) => {
      // The clock has run ahead of the times of new files.
      vi.setSystemTime(vi.getRealSystemTime() - 200);
      const records = cells.map((row) => Object.fromEntries(found.map((name, at) => [name, row[at]])));
      const { header, print } = csvPrinter({ found, delimiter });
      const bytes = Buffer.from(`\ufeff${[header, ...records.map(print)].join('\n')}\n`, encoding);
      const [input, seen] = [rig({ format: 'csv', settleTime: '1h' }), []];
      for (let at = 0, step = 0; at < bytes.length; step++) {
        const [length, maxRecords, restarts] = plan[step % plan.length];
        input.append('a', bytes.subarray(at, at + length));
        at += length;
        if (restarts) input.restart();
        seen.push(...(await input.batch(maxRecords)));
      }
      expect([...seen, ...(await input.batch()), ...(await input.wait(3_600_000))]).toEqual(records);
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 80 });
});

test('formulas stay text, and numbers stay numbers', () => {
  const values = ['=1+1', '+1', '-1', '@a', '\tx', '\rx', -1.5, -2n, null, true, new Date(0), { a: 1 }];
  const { print } = csvPrinter({ found: [], columns: values.map((_, index) => `c${index}`) });
  expect(print(values)).toBe(
    `"'=1+1","'+1","'-1","'@a","'\tx","'\rx",-1.5,-2,,true,1970-01-01T00:00:00.000Z,"{""a"":1}"`,
  );
  expect(csvPrinter({ found: ['value'], escapeFormulas: false }).print('=1')).toBe('=1');
  expect(csvPrinter({ found: [], columns: ['b', 'constructor'] }).print({ a: 1, b: 2 })).toBe('2,');
});

test('bad options are refused', () => {
  expect(() => fileSource('x', { delimiter: ';' })).toThrow("delimiter needs { format: 'csv' }");
  expect(() => fileSource('x', { format: 'csv', delimiter: '\\t' })).toThrow('one ASCII character');
  expect(() => fileSink('x', { format: 'csv', columns: ['a', 'a'] })).toThrow('distinct names');
});
