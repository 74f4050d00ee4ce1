import { type Chunk, joinFrames, splitFrames } from '@millrace/dataflow';
import { decodeRecords } from '@millrace/serde';
import { lineChunks } from '@millrace/storage';

const FORMS = ['records', 'lines'] as const;

/** What one call of a receiver gave: encoded records, or lines of UTF-8. */
export interface Piece {
  readonly form: (typeof FORMS)[number];
  readonly bytes: Uint8Array;
  readonly records: number;
}

/** A first frame with a byte for each piece's form, then a frame for each piece. The write-ahead log stores this. */
export function encodeBlock(pieces: readonly Piece[]): Uint8Array {
  return joinFrames([Uint8Array.from(pieces, ({ form }) => FORMS.indexOf(form)), ...pieces.map(({ bytes }) => bytes)]);
}

export async function* decodeBlock<T>(block: Uint8Array): AsyncGenerator<Chunk<T>> {
  const [forms, ...frames] = splitFrames(block);
  for (const [index, bytes] of frames.entries()) {
    if (FORMS[forms?.[index] ?? 0] === 'records') yield { records: await decodeRecords<T>(bytes) };
    else for (const records of lineChunks(bytes)) yield { records: records as T[] };
  }
}
