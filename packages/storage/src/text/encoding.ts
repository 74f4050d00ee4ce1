// Tells a file's encoding, and converts any encoding to UTF-8, the only one that the line readers know.
import { createRequire } from 'node:module';
import { MillraceError } from '@millrace/common';
import type Iconv from 'iconv-lite';

/** How much of a file's start `detectEncoding` looks at. */
export const SAMPLE_BYTES = 4096;

export interface Detected {
  readonly encoding: string;
  /** The bytes of the byte-order mark, which are not text. */
  readonly length: number;
}

/** UTF-32LE comes before UTF-16LE, whose mark is the start of its own. */
const MARKS = [
  ['utf-8', [0xef, 0xbb, 0xbf]],
  ['utf-32le', [0xff, 0xfe, 0, 0]],
  ['utf-32be', [0, 0, 0xfe, 0xff]],
  ['utf-16le', [0xff, 0xfe]],
  ['utf-16be', [0xfe, 0xff]],
] as const;

const UNICODE_NAMES = new Map([
  ['utf8', 'utf-8'],
  ['utf8sig', 'utf-8'],
  ['utf16', 'utf-16'],
  ['utf16le', 'utf-16le'],
  ['ucs2', 'utf-16le'],
  ['utf16be', 'utf-16be'],
]);

/** Never valid in UTF-8. A converter puts it where its input is invalid, and the reader's own check finds the line. */
const FAULT = Buffer.of(0xff);

/** Node's own TextDecoder will not do: some releases read windows-1252 as Latin-1, which garbles quotes and the euro. */
function iconv(): typeof Iconv {
  return createRequire(import.meta.url)('iconv-lite');
}

/** The standard form of an encoding's name. Throws `BAD_ENCODING` if there is no such encoding. */
export function checkEncoding(name: string): string {
  const lower = String(name).toLowerCase();
  const bare = lower.replace(/[^a-z\d]/g, '');
  const unicode = UNICODE_NAMES.get(bare);
  if (unicode) return unicode;
  if (bare !== 'base64' && bare !== 'hex' && iconv().encodingExists(lower)) return lower;
  throw new MillraceError('BAD_ENCODING', `'${name}' is not a known text encoding.`, {
    hint: "Set the `encoding` option to a name such as 'utf-8', 'utf-16le', 'windows-1252', 'shift_jis' or 'gbk'.",
  });
}

export function byteOrderMark(head: Uint8Array): Detected | undefined {
  const found = MARKS.find(([, mark]) => mark.every((byte, index) => head[index] === byte));
  return found && { encoding: found[0], length: found[1].length };
}

/** A byte-order mark outranks the option, so that one option serves a folder of mixed files. */
export function detectEncoding(head: Buffer, option: string | undefined): Detected {
  const named = option === undefined ? undefined : checkEncoding(option);
  const mark = byteOrderMark(head);
  if (mark) return mark;
  if (named !== undefined && named !== 'utf-16') return { encoding: named, length: 0 };
  return { encoding: evidentWideEncoding(head.subarray(0, SAMPLE_BYTES)) ?? (named ? 'utf-16le' : 'utf-8'), length: 0 };
}

/** UTF-16 and UTF-32 give themselves away by zero bytes in regular places. A stray NUL in UTF-8 text is not enough. */
function evidentWideEncoding(sample: Buffer): string | undefined {
  if (!sample.includes(0)) return undefined;
  const view = new DataView(sample.buffer, sample.byteOffset, sample.length);
  const lineFeedBytes = sample.filter((byte) => byte === 0x0a).length;
  // A C program may write a NUL after each line of ordinary text, and that looks like a wide line end too.
  const looksNarrow = !/[^\P{Cc}\0\t\n\r]|\ufffd./su.test(sample.toString());
  const candidates = [true, false].map((littleEndian) => {
    const order = littleEndian ? 'le' : 'be';
    const points = Array.from({ length: sample.length >> 2 }, (_, index) => view.getUint32(index * 4, littleEndian));
    if (sample.length % 4 === 0 && points.every((point) => point > 0 && point <= 0x10ffff)) {
      return { encoding: `utf-32${order}`, weight: Number.POSITIVE_INFINITY };
    }
    const units = Array.from({ length: sample.length >> 1 }, (_, index) => view.getUint16(index * 2, littleEndian));
    const count = (test: (unit: number) => boolean) => units.filter(test).length;
    const latin = count((unit) => unit < 0x100);
    // Latin, Greek, Cyrillic, Hebrew and Arabic lie below U+0900. Other scripts are known by their line ends.
    const isAlphabetic = count((unit) => unit < 0x900) > units.length * 0.6;
    const hasWideLineEnds = !looksNarrow && count((unit) => unit === 0x0a) * 2 > lineFeedBytes;
    const isEvident = !units.includes(0) && (isAlphabetic || hasWideLineEnds);
    return { encoding: `utf-16${order}`, weight: isEvident ? latin : 0 };
  });
  return candidates.filter(({ weight }) => weight > 0).sort((a, b) => b.weight - a.weight)[0]?.encoding;
}

/** Converts a stream to UTF-8, wherever its chunks are cut. Invalid input comes out as invalid UTF-8. */
export interface Converter {
  write(bytes: Buffer): Buffer;
  end(): Buffer;
}

export function converterFrom(encoding: string): Converter {
  if (encoding === 'utf-8') return { write: (bytes) => bytes, end: () => Buffer.alloc(0) };
  if (encoding === 'utf-16le' || encoding === 'utf-16be') return utf16Converter(encoding === 'utf-16be');
  const decoder = iconv().getDecoder(encoding as Iconv.Encoding);
  const faults = /[\ufffd\p{Surrogate}]/u;
  return { write: (bytes) => encode(decoder.write(bytes), faults), end: () => encode(decoder.end() ?? '', faults) };
}

/** The libraries either drop an odd last byte in silence or do not say where a fault is. */
function utf16Converter(bigEndian: boolean): Converter {
  let held = Buffer.alloc(0);
  return {
    write(bytes) {
      const all = Buffer.concat([held, bytes]);
      let end = all.length - (all.length % 2);
      const endsInHighSurrogate = ((all[end - (bigEndian ? 2 : 1)] ?? 0) & 0xfc) === 0xd8;
      if (endsInHighSurrogate) end -= 2;
      held = all.subarray(end);
      const units = all.subarray(0, end);
      return encode((bigEndian ? units.swap16() : units).toString('utf16le'), /\p{Surrogate}/u);
    },
    end: () => (held.length > 0 ? FAULT : held),
  };
}

function encode(text: string, faults: RegExp): Buffer {
  if (!faults.test(text)) return Buffer.from(text);
  return Buffer.concat(text.split(faults).flatMap((part, index) => [...(index > 0 ? [FAULT] : []), Buffer.from(part)]));
}
