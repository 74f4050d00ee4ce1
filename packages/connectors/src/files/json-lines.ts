// Turns whole lines of valid UTF-8 into the records of JSON Lines.
import { dirname } from 'node:path';
import { errorMessage, MillraceError } from '@millrace/common';
import type { BadRecord, Chunk } from '@millrace/dataflow';
import { CR, decodeValid, endOfLine, LF, splitValid } from '@millrace/storage';
import { jsonReaderFor } from '../json/json-reader.js';
import { parseJson } from '../json/parse.js';
import { MISS } from '../json/values.js';

/** What a line that holds no record gives. */
const NO_RECORD = Symbol('no record');

function parseLine(line: string): unknown {
  // Files that were joined with cat have their byte-order marks in the middle, and trim removes those too.
  const text = line.trim();
  if (text === '[' || text === '{')
    throw new Error('it starts a JSON document that spans lines, which `jq -c` can convert');
  return text === '' ? NO_RECORD : parseJson(text);
}

export function isWholeJson(line: string): boolean | undefined {
  try {
    const value = parseLine(line);
    return typeof value === 'number' || value === NO_RECORD ? undefined : true;
  } catch {
    return false;
  }
}

/** Strings may point into the text of all the lines. With `standAlone` they do not, for input of unbounded size. */
export function readJsonLines(
  bytes: Buffer,
  location: string,
  firstLine: number,
  standAlone: boolean,
): Chunk<unknown> & { lines: number } {
  const records: unknown[] = [];
  const passedOver: number[] = [];
  const badRecords: BadRecord[] = [];
  const addLine = (line: string): unknown => {
    const index = records.length + passedOver.length;
    let record: unknown = NO_RECORD;
    try {
      record = parseLine(line);
    } catch (cause) {
      const origin = `${location}:${firstLine + index}`;
      const hint = 'Each line must hold one whole record. To go on without such lines, use deadLetters(sink).';
      const error = new MillraceError('BAD_RECORD', `${origin} is not valid JSONL: ${errorMessage(cause)}.`, { hint });
      badRecords.push({ record: line, error, origin });
    }
    if (record === NO_RECORD) passedOver.push(index);
    else records.push(record);
    return record;
  };

  const reader = jsonReaderFor(dirname(location));
  if (standAlone || reader.isResting) {
    splitValid(bytes).forEach(addLine);
    reader.passedOver(records.length);
  } else {
    for (let start = 0, { length } = bytes; start < length; ) {
      const record = reader.read(bytes, start, length);
      let end = reader.at;
      if (record !== MISS && (end === length || bytes[end] === LF || bytes[end] === CR)) records.push(record);
      else {
        end = endOfLine(bytes, start);
        reader.learn(addLine(decodeValid(bytes.subarray(start, end))), bytes, start, end);
      }
      start = end + (end + 1 < length && bytes[end] === CR && bytes[end + 1] === LF ? 2 : 1);
    }
  }
  const lineOf = (index: number): number => passedOver.reduce((at, gap) => (gap <= at ? at + 1 : at), index);
  const origin = (index: number): string => `${location}:${firstLine + lineOf(index)}`;
  return { records, badRecords, origin, lines: records.length + passedOver.length };
}
