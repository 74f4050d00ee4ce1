import { createHash, randomUUID } from 'node:crypto';
import { createWriteStream, existsSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { MillraceError } from '@millrace/common';
import type { Artifact, ArtifactChunk } from '@millrace/common/generated/cluster';
import type { Store } from '@millrace/storage';
import { removeUnused, touch } from '../cleanup.js';

/** A folder of files, each named by the SHA-256 of its content. Several processes may share it. */
export class ArtifactStore {
  readonly #dir: string;
  readonly #durable: Store | undefined;

  /** With `durable`, which is the same folder, what has been put survives a power cut. */
  constructor(dir: string, durable?: Store) {
    this.#dir = dir;
    this.#durable = durable;
  }

  pathOf({ hash }: Artifact): string {
    if (!/^[0-9a-f]{64}$/.test(hash)) throw new MillraceError('BAD_ARTIFACT', 'An upload is named by its SHA-256.');
    return join(this.#dir, hash);
  }

  has(artifact: Artifact): boolean {
    // Whoever asks is about to use it, so it must not be cleaned away now.
    void touch(this.pathOf(artifact));
    return existsSync(this.pathOf(artifact));
  }

  removeUnused(inUse: readonly Artifact[], beforeMs: number): Promise<void> {
    return removeUnused(this.#dir, new Set(inUse.map(({ hash }) => hash)), beforeMs);
  }

  /** The file appears whole or not at all, and only if its size and hash are as declared. */
  async put(artifact: Artifact, chunks: AsyncIterable<ArtifactChunk>): Promise<void> {
    const path = this.pathOf(artifact);
    if (this.#durable) return this.#durable.write(artifact.hash, verified(artifact, chunks));
    const partial = `${path}.${randomUUID()}.partial`;
    await mkdir(this.#dir, { recursive: true });
    const file = createWriteStream(partial);
    try {
      await pipeline(verified(artifact, chunks), file);
      await rename(partial, path);
    } catch (error) {
      // The stream may still be about to create the file.
      if (!file.closed) await new Promise<void>((resolve) => file.once('close', resolve));
      await rm(partial, { force: true });
      throw error;
    }
  }
}

async function* verified(artifact: Artifact, chunks: AsyncIterable<ArtifactChunk>): AsyncIterable<Uint8Array> {
  const hash = createHash('sha256');
  let sizeBytes = 0;
  for await (const { data } of chunks) {
    sizeBytes += data.length;
    if (!(sizeBytes <= artifact.sizeBytes)) break;
    hash.update(data);
    yield data;
  }
  if (sizeBytes !== artifact.sizeBytes || hash.digest('hex') !== artifact.hash) {
    throw new MillraceError('BAD_ARTIFACT', `The content of ${artifact.name} does not match its size and hash.`, {
      hint: 'If the file changed while it was being sent, submit again.',
    });
  }
}
