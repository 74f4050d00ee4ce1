import { isUtf8 } from 'node:buffer';
import { MillraceError } from '@millrace/common';
import { byteOrderMark } from './encoding.js';
import { afterLastLineEnd, asBuffer, CR, endOfLine, findLongLine, LF, startOfNextLine } from './lines.js';
import { invalidText, lineTooLong } from './text-errors.js';

const NEWLINE = Buffer.of(LF);
const NOTHING = Buffer.alloc(0);
const UTF8_HINT = 'Have the sender write UTF-8, for instance by piping its text through iconv.';

export interface LineBufferOptions {
  /** The longest line, not counting its end. */
  readonly maxLineBytes: number;
  /** Names the sender in errors. */
  readonly source: string;
  /**
   * Told of each line that is left out, in place of a throw: `LINE_TOO_LONG`, or `INVALID_TEXT` with the line's bytes,
   * which are valid during the call only.
   */
  readonly onRefused?: ((error: MillraceError, line?: Uint8Array) => void) | undefined;
}

/**
 * Cuts the bytes of one connection into whole lines of valid UTF-8. Every output ends with LF, so outputs can be
 * joined, those of different connections too.
 *
 * A line that is too long or is not UTF-8 is refused, and only that line. Without `onRefused` the call throws, and the
 * good lines that it held come out of the next `push` or `end`: after a throw, go on pushing or call `end`.
 */
export class LineBuffer {
  readonly #options: LineBufferOptions;
  /** The unfinished line is the first `#tailBytes` of this. It grows by doubling, however small the packets are. */
  #tail: Buffer = NOTHING;
  #tailBytes = 0;
  #ready: Buffer[] = [];
  #refusal: MillraceError | undefined;
  #atStart = true;
  #afterCr = false;
  /** What is being thrown away: the rest of a line that is too long, or a stream that is not UTF-8 at all. */
  #skipping: 'nothing' | 'line' | 'stream' = 'nothing';

  constructor(options: LineBufferOptions) {
    this.#options = options;
  }

  /** The lines that these bytes complete. The result may share their memory, so the caller must not reuse it. */
  push(bytes: Uint8Array): Uint8Array | undefined {
    if (this.#skipping === 'stream') throw this.#notUtf8();
    if (bytes.length > 0) this.#take(asBuffer(bytes));
    return this.#drain();
  }

  /** The lines still held, with the last one even if it has no end. If it throws, call it again for the others. */
  end(): Uint8Array | undefined {
    const isOnlyMark = this.#atStart && this.#tailBytes === 3 && byteOrderMark(this.#tail)?.encoding === 'utf-8';
    if (this.#tailBytes > 0 && !isOnlyMark) this.#accept(this.#completeTail(NEWLINE));
    return this.#drain();
  }

  #take(packet: Buffer): void {
    // A line that ends in CR goes out at once, since the sender may have nothing more to say for a long time.
    let rest = this.#afterCr && packet[0] === LF ? packet.subarray(1) : packet;
    this.#afterCr = packet[packet.length - 1] === CR;

    if (this.#tailBytes > 0 || this.#skipping === 'line') {
      const end = endOfLine(rest, 0);
      if (this.#tailBytes + end > this.#options.maxLineBytes) this.#refuseLongLine();
      if (this.#skipping === 'line') {
        if (end === rest.length) return;
        this.#skipping = 'nothing';
        rest = rest.subarray(startOfNextLine(rest, end));
      }
    }
    const whole = afterLastLineEnd(rest);
    if (whole > 0) this.#accept(this.#completeTail(rest.subarray(0, whole)));
    if (this.#skipping === 'stream') return;
    if (this.#tailBytes + rest.length - whole > this.#options.maxLineBytes) this.#refuseLongLine();
    else this.#extendTail(rest.subarray(whole));
  }

  #extendTail(bytes: Buffer): void {
    const size = this.#tailBytes + bytes.length;
    if (size > this.#tail.length) {
      const grown = Buffer.allocUnsafe(Math.min(size * 2, this.#options.maxLineBytes));
      this.#tail.copy(grown, 0, 0, this.#tailBytes);
      this.#tail = grown;
    }
    this.#tailBytes += bytes.copy(this.#tail, this.#tailBytes);
  }

  #completeTail(bytes: Buffer): Buffer {
    const lines = this.#tailBytes === 0 ? bytes : Buffer.concat([this.#tail.subarray(0, this.#tailBytes), bytes]);
    this.#tail = NOTHING;
    this.#tailBytes = 0;
    return lines;
  }

  #accept(block: Buffer): void {
    const mark = this.#atStart ? byteOrderMark(block) : undefined;
    this.#atStart = false;
    if (mark && mark.encoding !== 'utf-8') {
      // The lines after the first would pass for UTF-8, with a NUL beside each letter.
      this.#skipping = 'stream';
      this.#refusal = this.#notUtf8();
      return;
    }
    const lines = mark ? block.subarray(mark.length) : block;
    const { maxLineBytes, source } = this.#options;
    if (isUtf8(lines) && findLongLine(lines, maxLineBytes) < 0) {
      this.#ready.push(lines);
      if (lines[lines.length - 1] === CR) this.#ready.push(NEWLINE);
      return;
    }
    for (let start = 0; start < lines.length; ) {
      const line = lines.subarray(start, endOfLine(lines, start));
      if (line.length > maxLineBytes) this.#refuse(lineTooLong(`A line from ${source}`, maxLineBytes));
      else if (isUtf8(line)) this.#ready.push(line, NEWLINE);
      else this.#refuse(invalidText(`A line from ${source}`, line, 'utf-8', UTF8_HINT), line);
      start = startOfNextLine(lines, start + line.length);
    }
  }

  #refuseLongLine(): void {
    if (this.#skipping === 'line') return;
    this.#skipping = 'line';
    this.#atStart = false;
    this.#tail = NOTHING;
    this.#tailBytes = 0;
    this.#refuse(lineTooLong(`A line from ${this.#options.source}`, this.#options.maxLineBytes));
  }

  #refuse(error: MillraceError, line?: Uint8Array): void {
    if (this.#options.onRefused) this.#options.onRefused(error, line);
    else this.#refusal ??= error;
  }

  #notUtf8(): MillraceError {
    const message = `${this.#options.source} sends UTF-16 or UTF-32, and a socket must carry UTF-8.`;
    return new MillraceError('INVALID_TEXT', message, { hint: UTF8_HINT });
  }

  #drain(): Uint8Array | undefined {
    const refusal = this.#refusal;
    this.#refusal = undefined;
    if (refusal) throw refusal;
    const ready = this.#ready;
    this.#ready = [];
    return ready.length > 1 ? Buffer.concat(ready) : ready[0];
  }
}
