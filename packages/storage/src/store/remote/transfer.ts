// Moves a file's bytes to and from a service in bounded memory.
import { errorMessage } from '@millrace/common';
import type { ByteRange } from '../store.js';
import { Backoff, inTime } from './retry.js';
import { Fault, type Service } from './service.js';

/** Joins pieces outside Node's shared pool, so that the caller can transfer the result to another thread. */
export function joined(pieces: readonly Uint8Array[]): Uint8Array {
  const whole = Buffer.allocUnsafeSlow(pieces.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}

/** Cuts a stream into new buffers of `size` bytes, and a shorter last one. A source may reuse its own buffers. */
export async function* inParts(source: AsyncIterable<Uint8Array>, size: number): AsyncGenerator<Uint8Array> {
  let part = Buffer.allocUnsafeSlow(0);
  let filled = 0;
  for await (let rest of source) {
    while (rest.length > 0) {
      const taken = rest.subarray(0, size - filled);
      if (filled + taken.length > part.length) {
        const larger = Buffer.allocUnsafeSlow(Math.min(size, 4 * (filled + taken.length)));
        part.copy(larger, 0, 0, filled);
        part = larger;
      }
      part.set(taken, filled);
      filled += taken.length;
      rest = rest.subarray(taken.length);
      if (filled < size) continue;
      yield part;
      [part, filled] = [Buffer.allocUnsafeSlow(0), 0];
    }
  }
  if (filled > 0) yield part.fill(0, filled).subarray(0, filled);
}

/** A file's bytes as they arrive. After a broken connection it goes on where it was, in the same version of the file. */
export async function* download(service: Service, key: string, range: ByteRange): AsyncGenerator<Uint8Array> {
  let position = range.start;
  let version: string | undefined;
  let backoff = new Backoff();
  do {
    const controller = new AbortController();
    let isWhole = false;
    try {
      // An empty range asks for a byte all the same, to learn whether the file is there.
      const wanted = { start: position, end: Math.max(range.end, position + 1) };
      const opened = await inTime(service.open(key, wanted, controller.signal), controller);
      if (opened && position > range.start && opened.version !== version)
        throw new Fault('other', 'it was replaced while it was being read');
      if (!opened && position > range.start && (await service.stat(key))?.size !== position)
        throw new Fault('other', 'it shrank while it was being read');
      if (!opened) return;
      version = opened.version;
      const pieces = opened.body[Symbol.asyncIterator]();
      for (;;) {
        const next = await inTime(pieces.next().catch(brokenOff), controller);
        if (next.done) break;
        const piece = next.value.subarray(0, Math.max(0, range.end - position));
        position += piece.length;
        if (piece.length > 0) backoff = new Backoff();
        yield piece;
      }
      isWhole = true;
      return;
    } catch (error) {
      await backoff.after(error);
    } finally {
      if (!isWhole) controller.abort();
    }
  } while (position === range.start || position < range.end);
}

function brokenOff(error: unknown): never {
  throw new Fault('transient', `the answer broke off (${errorMessage(error)})`);
}

/** Sends a stream as one request if it fits in a part. */
export async function upload(service: Service, key: string, data: AsyncIterable<Uint8Array>): Promise<void> {
  const parts = inParts(data, service.partBytes);
  try {
    const first: Uint8Array = (await parts.next()).value ?? new Uint8Array();
    if (first.length < service.partBytes) return await service.write(key, first);
    const all = async function* (): AsyncGenerator<Uint8Array> {
      yield first;
      yield* parts;
    };
    await service.writeParts(key, all());
  } finally {
    await parts.return(undefined);
  }
}
