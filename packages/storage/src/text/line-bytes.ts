const FIRST_BYTES = 4096;
const MAX_INTEGER_BYTES = 17;
const BILLION = 1e9;
const POWERS_OF_TEN = Int32Array.from({ length: 10 }, (_, power) => 10 ** power);
const [ZERO, MINUS] = [0x30, 0x2d];

/** Output that is written straight as UTF-8, for printers that would otherwise make a string of each number and cell. */
export class LineBytes {
  /** Setting it back takes back what was written since. */
  length = 0;
  private bytes = Buffer.allocUnsafeSlow(FIRST_BYTES);

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  /** Returns the bytes that it wrote, which are valid until the next call. */
  text(value: string): Buffer {
    this.reserve(value.length < FIRST_BYTES * 16 ? 3 * value.length : Buffer.byteLength(value));
    const start = this.length;
    this.length += this.bytes.write(value, start);
    return this.bytes.subarray(start, this.length);
  }

  /** Writes nothing, and gives false, unless `allowed` has a 1 for each of the text's characters. It covers ASCII. */
  ascii(value: string, allowed: Uint8Array): boolean {
    this.reserve(value.length);
    const { bytes, length } = this;
    for (let at = 0; at < value.length; at++) {
      const unit = value.charCodeAt(at);
      if (unit > 0x7f || allowed[unit] === 0) return false;
      bytes[length + at] = unit;
    }
    this.length = length + value.length;
    return true;
  }

  /** For a safe integer, as `String` gives it. */
  integer(value: number): void {
    this.reserve(MAX_INTEGER_BYTES);
    if (value < 0) this.bytes[this.length++] = MINUS;
    const size = Math.abs(value);
    if (size < BILLION) this.digits(size | 0, 1);
    else {
      const billions = Math.floor(size / BILLION);
      this.digits(billions | 0, 1);
      this.digits((size - billions * BILLION) | 0, 9);
    }
  }

  /** Gives all that has been written, to keep, and starts again. */
  take(): Buffer {
    const taken = Buffer.from(this.bytes.subarray(0, this.length));
    this.length = 0;
    return taken;
  }

  /** Below a billion, with zeros before it up to `least` digits. */
  private digits(value: number, least: number): void {
    const { bytes, length } = this;
    let rest = value | 0;
    // The count of bits gives the count of digits, or one too many.
    const guess = (((32 - Math.clz32(rest)) * 1233) >> 12) + 1;
    const count = Math.max(least, guess - Number(rest < (POWERS_OF_TEN[guess - 1] as number)));
    for (let at = length + count - 1; at >= length; at--) {
      const tens = (rest / 10) | 0;
      bytes[at] = ZERO + rest - Math.imul(tens, 10);
      rest = tens;
    }
    this.length = length + count;
  }

  private reserve(count: number): void {
    if (this.length + count <= this.bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(Math.max(4 * this.bytes.length, this.length + count));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }
}
