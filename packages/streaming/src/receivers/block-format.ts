import { isUtf8 } from 'node:buffer';
import { type Chunk, joinFrames, splitFrames } from '@millrace/dataflow';
import { decodeRecords } from '@millrace/serde';
import { damaged, decodeStored, lineChunks } from '@millrace/storage';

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

/** `location` names the block in errors. */
export async function* decodeBlock<T>(block: Uint8Array, location: string): AsyncGenerator<Chunk<T>> {
  const [forms, ...frames] = await decodeStored(location, () => splitFrames(block));
  if (forms?.length !== frames.length) throw damaged(location, 'a block has lost a piece');
  for (const [index, bytes] of frames.entries()) {
    const form = FORMS[forms[index] as number];
    if (form === 'records') yield { records: await decodeStored(location, () => decodeRecords<T>(bytes)) };
    else if (form !== 'lines' || !isUtf8(bytes)) throw damaged(location, 'a piece holds neither records nor text');
    else for (const records of lineChunks(bytes)) yield { records: records as T[] };
  }
}
