import { MillraceError } from '@millrace/common';

const LENGTH_BYTES = 4;

export const framedLength = (frames: readonly Uint8Array[]): number =>
  frames.reduce((total, frame) => total + LENGTH_BYTES + frame.length, 0);

/** Puts frames end to end, each after its length, in a buffer of their own. Two results joined are valid too. */
export function joinFrames(frames: readonly Uint8Array[]): Uint8Array {
  const joined = Buffer.allocUnsafeSlow(framedLength(frames));
  let offset = 0;
  for (const frame of frames) {
    offset = joined.writeUInt32LE(frame.length, offset);
    joined.set(frame, offset);
    offset += frame.length;
  }
  return joined;
}

export function splitFrames(bytes: Uint8Array): Uint8Array[] {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const frames: Uint8Array[] = [];
  for (let offset = 0; offset < bytes.length; ) {
    const start = offset + LENGTH_BYTES;
    offset = start > bytes.length ? start : start + view.getUint32(offset, true);
    if (offset > bytes.length)
      throw new MillraceError('RECORDS_DAMAGED', 'A frame of records runs past the end of its block.');
    frames.push(bytes.subarray(start, offset));
  }
  return frames;
}
