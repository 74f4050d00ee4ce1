// Reads single JSON values from bytes. It knows the common spellings, and leaves the others to `JSON.parse`.
import { parseJson } from './parse.js';

/** The bytes are not what was expected. They may still be JSON. */
export const MISS = Symbol('miss');

const [QUOTE, BACKSLASH, MINUS, POINT, ZERO, COMMA] = [0x22, 0x5c, 0x2d, 0x2e, 0x30, 0x2c];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
const [NULL, TRUE, FALS] = ['null', 'true', 'fals'].map((word) => Buffer.from(word).readInt32LE());
/** A double holds any integer of this many digits, and its power of ten, exactly. So one division rounds correctly. */
const MAX_EXACT_DIGITS = 15;
const POWERS_OF_TEN = Float64Array.from({ length: MAX_EXACT_DIGITS + 1 }, (_, power) => Number(`1e${power}`));

export class Values {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = new DataView(this.bytes.buffer);
  /** Nothing at or past it is read. */
  end = 0;
  /** Just after what was read last. */
  at = 0;
  /** One character for each byte from `textStart` on. */
  private text = '';
  private textStart = 0;

  /** The bytes must not change while they are the ones in hand. A string that is read keeps all of them alive. */
  aim(bytes: Buffer, start: number, end: number): void {
    this.end = end;
    if (bytes !== this.bytes) {
      this.bytes = bytes;
      this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    } else if (start >= this.textStart && end <= this.textStart + this.text.length) return;
    this.text = bytes.toString('latin1', start, end);
    this.textStart = start;
  }

  /** The value that starts at `start`, or `MISS`. It never passes a line end. */
  read(start: number): unknown {
    if (start + 4 > this.end) return this.number(start);
    const word = this.view.getInt32(start, true);
    if ((word & 0xff) === QUOTE) return this.string(start);
    if ((word & 0xff) <= ZERO + 9) return this.number(start);
    this.at = start + 4;
    if (word === NULL) return null;
    if (word === TRUE) return true;
    if (word !== FALS || this.at === this.end || this.bytes[this.at] !== 0x65) return this.other(start);
    this.at++;
    return false;
  }

  private string(start: number): unknown {
    const { view, end } = this;
    let at = start + 1;
    for (; at + 4 <= end; at += 4) {
      const word = view.getInt32(at, true);
      // Sets the top bit of the first byte that is a quote, a control character, a backslash or not ASCII.
      const stops = (((word ^ 0x02020202) - 0x21212121) | ((word ^ 0x5c5c5c5c) - 0x01010101) | word) & 0x80808080;
      if (stops === 0) continue;
      at += (31 - Math.clz32(stops & -stops)) >> 3;
      break;
    }
    const { bytes } = this;
    for (; at < end; at++) {
      const byte = bytes[at] as number;
      if (byte === QUOTE) {
        this.at = at + 1;
        return this.text.slice(start + 1 - this.textStart, at - this.textStart);
      }
      if (byte < 0x20 || byte === BACKSLASH || byte > 0x7f) break;
    }
    return this.other(start);
  }

  private number(start: number): unknown {
    const { bytes, view, end } = this;
    const first = start < end && bytes[start] === MINUS ? start + 1 : start;
    let digits = 0;
    let point = -1;
    let at = first;
    for (; at + 4 <= end; at += 4) {
      const word = view.getInt32(at, true) ^ 0x30303030;
      if (((word | (word + 0x06060606)) & 0xf0f0f0f0) !== 0) break;
      // Four digits, the first in the lowest byte, become two pairs and then one number.
      const pairs = (Math.imul(word, 10) + (word >>> 8)) & 0x00ff00ff;
      digits = digits * 10_000 + ((pairs & 0xff) * 100 + (pairs >>> 16));
    }
    for (; at < end; at++) {
      const digit = (bytes[at] as number) - ZERO;
      if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
      else if (digit === POINT - ZERO && point < 0) point = at;
      else break;
    }
    const whole = (point < 0 ? at : point) - first;
    const isPlain = whole > 0 && at - first <= MAX_EXACT_DIGITS && point !== at - 1 && at < end;
    if (!isPlain || (whole > 1 && bytes[first] === ZERO) || ((bytes[at] as number) | 0x20) === 0x65)
      return this.other(start);
    this.at = at;
    const size = point < 0 ? digits : digits / (POWERS_OF_TEN[at - point - 1] as number);
    return first === start ? size : -size;
  }

  /** Finds the comma or the brace that follows a value, and parses what lies before it. */
  private other(start: number): unknown {
    const { bytes, end } = this;
    let depth = 0;
    let isInString = false;
    for (let at = start; at < end; at++) {
      const byte = bytes[at] as number;
      if (byte < 0x20) break;
      if (byte === QUOTE) isInString = !isInString;
      else if (isInString) at += byte === BACKSLASH ? 1 : 0;
      else if (depth === 0 && (byte === COMMA || byte === CLOSE_OBJECT)) return this.parse(start, at);
      else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) depth++;
      else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) depth--;
    }
    return MISS;
  }

  private parse(start: number, end: number): unknown {
    const text = this.bytes.toString('utf8', start, end);
    // It may stand for bytes that are not UTF-8.
    if (text.includes('\uFFFD')) return MISS;
    this.at = end;
    try {
      return parseJson(text);
    } catch {
      return MISS;
    }
  }
}
