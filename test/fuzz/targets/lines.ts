// Line-based input, against models that hold the whole input and split it once.
import { ok } from 'node:assert';
import { isUtf8 } from 'node:buffer';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { MillraceError } from '@millrace/common';
import { countLines, decodeLines, LineBuffer, readTextSplit } from '@millrace/storage';
import { readJsonLines } from '../../../packages/connectors/src/files/json-lines.js';
import { EventParser, JsonLinesParser } from '../../../packages/connectors/src/http/feed-parser.js';
import { type JsonReader, jsonReaderFor } from '../../../packages/connectors/src/json/json-reader.js';
import { MISS } from '../../../packages/connectors/src/json/values.js';
import { mutate, mutateText } from '../mutate.js';
import type { Random } from '../random.js';
import { attempt, collect, originalOrRefused, REFUSED, same, type Target } from '../target.js';

const MAX_LINE_BYTES = 64;
const WORDS = ['\n', '\n', '\r', '\r\n', 'a', 'word ', 'é', '😀', '\ufeff', 'x'.repeat(30)];

/** A line that is too long or is not UTF-8 is undefined. The last is what follows the last line end. */
function splitLines(bytes: Buffer): (string | undefined)[] {
  return bytes
    .toString('latin1')
    .split(/\r\n|\r|\n/)
    .map((text) => Buffer.from(text, 'latin1'))
    .map((line) => (line.length <= MAX_LINE_BYTES && isUtf8(line) ? line.toString() : undefined));
}

function wholeLines(bytes: Buffer): (string | undefined)[] {
  const lines = splitLines(bytes);
  return lines.at(-1) === '' ? lines.slice(0, -1) : lines;
}

/** A first line that stays whole keeps byte-order marks, which choose an encoding, out of the comparison. */
const afterFirstLine = (bytes: Buffer): Buffer => Buffer.concat([Buffer.from('first\n'), bytes]);
const anyLines = (random: Random): Buffer =>
  afterFirstLine(mutate(random, Buffer.from(random.text(WORDS, 30)), random.oneIn(2) ? WORDS : undefined));
const isClear = (error: unknown): void =>
  ok(error instanceof MillraceError && error.message.includes('the sender'), `Not clear: ${error}`);

export const lineBuffer: Target = async () => (random) => {
  const input = anyLines(random);
  async function check() {
    let refusals = 0;
    const onRefused = (error: unknown): void => {
      isClear(error);
      refusals++;
    };
    const buffer = new LineBuffer({ maxLineBytes: MAX_LINE_BYTES, source: 'the sender', onRefused });
    const outputs = [...random.packets(input).map((packet) => buffer.push(packet)), buffer.end()];
    const joined = Buffer.concat(outputs.filter((output) => output !== undefined));
    const expected = wholeLines(input);
    const good = expected.filter((line) => line !== undefined);
    same([decodeLines(joined), countLines(joined), refusals], [good, good.length, expected.length - good.length]);
    return refusals > 0 ? REFUSED : good;
  }
  return { input, check };
};

export const textFile: Target = async (_, dir) => (random) => {
  const text = anyLines(random);
  const packed = random.oneIn(4) ? gzipSync(text) : undefined;
  // Without its first bytes it would be no gzip file, and would rightly be read as text.
  const input = packed ? Buffer.concat([packed.subarray(0, 3), mutate(random, packed.subarray(3))]) : text;
  const location = join(dir, packed ? 'lines.gz' : 'lines');
  const cuts = packed ? [] : random.list(2, () => 1 + random.below(input.length - 1));
  const bounds = [...new Set([0, ...cuts, input.length])].sort((a, b) => a - b);
  async function read(): Promise<string[]> {
    const file = { location, size: input.length, maxLineBytes: MAX_LINE_BYTES, encoding: 'utf-8' };
    const splits = bounds.slice(1).map((end, at) => readTextSplit({ ...file, start: bounds[at] ?? 0, end }));
    const chunks = [];
    for (const split of splits) chunks.push(...(await collect(split)));
    return chunks.flatMap(({ records }) => records);
  }
  async function check() {
    writeFileSync(location, input);
    const lines = wholeLines(text);
    const expected = lines.includes(undefined) ? REFUSED : lines;
    return originalOrRefused(await attempt(location, read), expected, packed?.equals(input) ?? true);
  }
  return { input, check };
};

const SCALARS = [
  ...[
    '0',
    '-0',
    '7',
    '-12',
    '1234',
    '0.1',
    '-1.25',
    '123456789012345',
    '9007199254740993',
    '1e3',
    '1.5E-2',
    '0.000001',
  ],
  ...['true', 'false', 'null', '""', '"plain text"', '"é😀"', '"a\\"b\\\\"', '"\\u0041\\n"', '[1,"]"]', '{"k":{}}'],
];
const JSON_WORDS = [...'{}[]",:\\.-+eE0019 \t\n\r\0é\ufeff', 'null', 'true', '"__proto__":', '{"a":'];

function parsed(line: string): { value: unknown } | undefined {
  try {
    return { value: JSON.parse(line) };
  } catch {
    return undefined;
  }
}

/** Deep values are beyond the stack of the comparison, and only `JSON.parse` can have made them. */
const isShallow = (text: string): boolean => text.split(/[[{]/, 1000).length < 1000;

export const jsonLines: Target = async () => {
  const anyLine = (random: Random): string => {
    const value = () => (random.oneIn(3) ? String(random.below(1e9) / 10 ** random.below(9)) : random.pick(SCALARS));
    return random.pick([
      () => `{"id":${value()},"a":${value()}}`,
      () => `{"id":${value()},"user":{"né":${value()},"tags":${value()}},"z":${value()}}`,
      () => `{"id": ${value()}, "a": ${value()}}`,
    ])();
  };
  return (random) => {
    const text = mutateText(random, `${random.list(5, () => anyLine(random)).join('\n')}\n`, JSON_WORDS);
    // It is taught each time, since what it has learnt from earlier cases must not matter.
    const lessons = ['{"id":1,"a":1}', '{"id":1,"user":{"né":1,"tags":1},"z":1}', '{"id": 1, "a": 1}'];
    async function check() {
      const reader = jsonReaderFor('folder');
      for (const lesson of lessons) teach(reader, lesson);
      const { records, badRecords = [] } = readJsonLines(Buffer.from(text), 'folder/file', 1, false);
      const lines = text
        .split(/\r\n|\r|\n/)
        .map((line, at) => ({ line: line.trim(), origin: `folder/file:${at + 1}` }));
      const results = lines.filter(({ line }) => line !== '').map(({ line, origin }) => ({ origin, ...parsed(line) }));
      same(
        badRecords.map(({ origin }) => origin),
        results.flatMap((one) => ('value' in one ? [] : [one.origin])),
      );
      if (isShallow(text))
        same(
          records,
          results.flatMap((one) => ('value' in one ? [one.value] : [])),
        );
      return badRecords.length > 0 ? REFUSED : records;
    }
    return { input: text, check };
  };
};

function teach(reader: JsonReader, lesson: string): void {
  const bytes = Buffer.from(lesson);
  reader.passedOver(Number.POSITIVE_INFINITY);
  while (reader.read(bytes, 0, bytes.length) === MISS) reader.learn(JSON.parse(lesson), bytes, 0, bytes.length);
}

const EVENT_WORDS = [
  'data',
  'data:',
  'data: x\n',
  'id:',
  'id: 7\n',
  'event:up\n',
  'retry:9\n',
  ':',
  ' ',
  '\0',
  '\n\n',
  ...WORDS,
];

/** The HTML standard's steps. An event with a line that cannot be read, or with too much data, is left out. */
function eventsModel(input: Buffer): unknown[] {
  const events: unknown[] = [];
  let [id, event, data, isSpoilt] = ['', '', '', false];
  for (const line of splitLines(input).slice(0, -1)) {
    const [, field, value = ''] = /^([^:]*)(?:: ?(.*))?$/s.exec(line ?? ':') ?? [];
    if (field === 'data') data += `${value}\n`;
    if (field === 'event') event = value;
    if (field === 'id' && !value.includes('\0')) id = value;
    isSpoilt ||= line === undefined || Buffer.byteLength(data) > MAX_LINE_BYTES;
    if (line !== '') continue;
    if (data !== '' && !isSpoilt) events.push({ id, event: event || 'message', data: data.slice(0, -1) });
    [event, data, isSpoilt] = ['', '', false];
  }
  return events;
}

export const feeds: Target = async () => (random) => {
  const isEvents = !random.oneIn(3);
  const words = isEvents ? EVENT_WORDS : [...SCALARS, '\n', '\n', '\n', '\r\n'];
  const input = afterFirstLine(
    mutate(random, Buffer.from(random.text(words, 30)), random.oneIn(2) ? words : undefined),
  );
  async function check() {
    let refusals = 0;
    const onBadRecord = (error: unknown): void => {
      isClear(error);
      refusals++;
    };
    const options = { source: 'the sender', maxLineBytes: MAX_LINE_BYTES, onBadRecord };
    const parser = isEvents ? new EventParser(options, undefined) : new JsonLinesParser(options);
    for (const packet of random.packets(input)) parser.push(packet);
    parser.end();
    const values = () =>
      wholeLines(input)
        .flatMap((line) => parsed(line ?? '') ?? [])
        .map(({ value }) => value);
    same(parser.take(), isEvents ? eventsModel(input) : values());
    return refusals > 0 ? REFUSED : undefined;
  }
  return { input, check };
};
