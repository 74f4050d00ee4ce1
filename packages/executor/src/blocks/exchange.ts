import { type Deferred, deferred, errorMessage, formatDuration, MIB, MillraceError } from '@millrace/common';
import {
  type BlockReply,
  type BlockRequest,
  type BlockSlice,
  BlocksDefinition,
} from '@millrace/common/generated/executor';
import { type Link, RpcClient } from '@millrace/rpc';
import type { BlockStore, Medium } from './block-store.js';

/** Bulk data is cut into frames, so that no message is large. */
const FRAME_BYTES = MIB;
const NO_BYTES = new Uint8Array();

function* frames(bytes: Uint8Array): Generator<{ data: Uint8Array; last: boolean }> {
  for (let start = 0; start === 0 || start < bytes.length; start += FRAME_BYTES) {
    yield { data: bytes.subarray(start, start + FRAME_BYTES), last: start + FRAME_BYTES >= bytes.length };
  }
}

/** Answers one peer's requests from `store`. */
export function serveBlocks(store: BlockStore, link: Link<BlockReply, BlockRequest>): void {
  const arriving = new Map<number, Uint8Array[]>();
  const end = (id: number, how: BlockReply['end']): void => link.send({ id, data: NO_BYTES, end: how });

  const read = async (id: number, slices: readonly BlockSlice[]): Promise<void> => {
    const parts: Uint8Array[] = [];
    for (const slice of slices) {
      const part = await store.read(slice);
      if (!part) return end(id, { $case: 'missingBlock', value: slice.id });
      parts.push(part);
    }
    const done = { $case: 'done', value: { lengths: parts.map(({ length }) => length) } } as const;
    for (const { data, last } of frames(Buffer.concat(parts))) link.send({ id, data, end: last ? done : undefined });
  };

  link.listen({
    onMessage({ id, request }) {
      if (request?.$case === 'read') void read(id, request.value.slices);
      if (request?.$case !== 'write') return;
      const { blockId, data, last, memory, disk } = request.value;
      const parts = [...(arriving.get(id) ?? []), data];
      if (!last) return void arriving.set(id, parts);
      arriving.delete(id);
      store.put(blockId, Buffer.concat(parts), { memory, disk }).then(
        (stored) =>
          end(id, stored ? { $case: 'done', value: { lengths: [] } } : { $case: 'refused', value: 'It is full.' }),
        (error) => end(id, { $case: 'refused', value: errorMessage(error) }),
      );
    },
    onClose() {},
  });
}

interface Pending {
  readonly frames: Uint8Array[];
  readonly reply: Deferred<Uint8Array[]>;
}

/** Reads and writes the blocks of one other executor, over one long-lived stream that is opened again if it breaks. */
export class Peer {
  readonly #client: RpcClient<BlocksDefinition>;
  readonly #timeoutMs: number;
  readonly #pending = new Map<number, Pending>();
  #link: Link<BlockRequest, BlockReply> | undefined;
  #nextId = 0;

  constructor(address: string, timeoutMs: number) {
    this.#client = new RpcClient(BlocksDefinition, address);
    this.#timeoutMs = timeoutMs;
  }

  read(slices: BlockSlice[]): Promise<Uint8Array[]> {
    return this.#ask([{ $case: 'read', value: { slices } }]);
  }

  async write(blockId: string, bytes: Uint8Array, { memory, disk }: Medium): Promise<void> {
    await this.#ask(
      [...frames(bytes)].map((frame) => ({ $case: 'write', value: { blockId, memory, disk, ...frame } })),
    );
  }

  /** Fails what is in flight: a peer that is frozen would never answer it. */
  close(): void {
    this.#broke(new MillraceError('UNREACHABLE', 'The executor has left the application.'));
    this.#client.close();
  }

  async #ask(requests: readonly BlockRequest['request'][]): Promise<Uint8Array[]> {
    const id = this.#nextId++;
    const reply = deferred<Uint8Array[]>();
    const timer = setTimeout(() => {
      reply.reject(new MillraceError('UNREACHABLE', `It gave no answer in ${formatDuration(this.#timeoutMs)}.`));
    }, this.#timeoutMs);
    this.#pending.set(id, { frames: [], reply });
    try {
      this.#link ??= this.#connect();
      for (const request of requests) this.#link.send({ id, request });
      return await reply.promise;
    } finally {
      clearTimeout(timer);
      this.#pending.delete(id);
    }
  }

  #connect(): Link<BlockRequest, BlockReply> {
    const link = this.#client.call.exchange();
    link.listen({
      onMessage: (reply) => this.#receive(reply),
      onClose: (error) => this.#broke(error ?? new MillraceError('UNREACHABLE', 'It closed the connection.')),
    });
    return link;
  }

  #receive({ id, data, end }: BlockReply): void {
    const pending = this.#pending.get(id);
    pending?.frames.push(data);
    if (!pending || !end) return;
    if (end.$case !== 'done') {
      const reason = end.$case === 'refused' ? end.value : `It does not hold ${end.value}.`;
      pending.reply.reject(new MillraceError('BLOCK_REFUSED', reason));
      return;
    }
    const bytes = pending.frames.length === 1 ? data : Buffer.concat(pending.frames);
    let offset = 0;
    pending.reply.resolve(
      end.value.lengths.map((length) => {
        offset += length;
        return bytes.subarray(offset - length, offset);
      }),
    );
  }

  #broke(error: Error): void {
    this.#link?.close();
    this.#link = undefined;
    for (const { reply } of this.#pending.values()) reply.reject(error);
  }
}
