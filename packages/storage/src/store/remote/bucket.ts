// Makes a tree of files out of a flat set of objects, for S3 and Azure alike.
import { randomUUID } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { MIB } from '@millrace/common';
import type { ByteRange, Entry } from '../store.js';
import { nameOf } from './address.js';
import { retrying } from './retry.js';
import { type Download, Fault, isFault, type Service, unlessMissing } from './service.js';

const PART_BYTES = 8 * MIB;
const MAX_PARTS = 10_000;
const DELETES_AT_ONCE = 16;

export interface StoredObject {
  readonly key: string;
  readonly size: number;
  readonly modified: Date | undefined;
  readonly etag: string | undefined;
  /** Only `head` gives these two. `writer` is the token of the call that wrote the object. */
  readonly writer?: string | undefined;
  readonly isFolder?: boolean;
}

export interface Page {
  readonly objects: readonly StoredObject[];
  /** Each ends with a slash. */
  readonly prefixes: readonly string[];
  readonly next: string | undefined;
}

/** An object that is being sent in parts, and does not show until it is complete. Parts count from 1. */
export interface Upload {
  send(part: number, bytes: Uint8Array, signal: AbortSignal): Promise<void>;
  complete(signal: AbortSignal): Promise<void>;
  abort?(signal: AbortSignal): Promise<void>;
}

/** Each call is one attempt at one request, and throws a `Fault`. */
export interface Bucket extends Pick<Service, 'hints' | 'open'> {
  head(key: string, signal: AbortSignal): Promise<StoredObject>;
  /** One level below the prefix. */
  page(prefix: string, from: { next?: string | undefined; limit: number }, signal: AbortSignal): Promise<Page>;
  put(key: string, bytes: Uint8Array, how: { writer: string; ifAbsent: boolean }, signal: AbortSignal): Promise<void>;
  startUpload(key: string, writer: string, signal: AbortSignal): Promise<Upload>;
  /** False if the service cannot make this copy by itself in one atomic step. */
  copy?(from: string, to: string, signal: AbortSignal): Promise<boolean>;
  delete(key: string, signal: AbortSignal): Promise<void>;
}

const prefixOf = (key: string): string => key && `${key}/`;
const folderEntry = (key: string): Entry => ({ name: nameOf(key), kind: 'directory', size: 0, modifiedMs: 0 });

function fileEntry({ key, size, modified, etag }: StoredObject): Entry {
  // A listing may give milliseconds, where a header gives whole seconds.
  const seconds = Math.floor((modified?.getTime() ?? 0) / 1000);
  // On S3 equal contents have equal tags, and the second of two such objects must not pass for the first, renamed.
  const fileId = `${crc32(key).toString(36)}-${seconds.toString(36)}-${etag?.replaceAll('"', '')}`;
  return { name: nameOf(key), kind: 'file', size, modifiedMs: seconds * 1000, fileId };
}

export class BucketService implements Service {
  readonly partBytes = PART_BYTES;
  readonly hints: Service['hints'];
  readonly #bucket: Bucket;

  constructor(bucket: Bucket) {
    this.#bucket = bucket;
    this.hints = bucket.hints;
  }

  open(key: string, range: ByteRange, signal: AbortSignal): Promise<Download | undefined> {
    return this.#bucket.open(objectKey(key), range, signal);
  }

  async stat(key: string): Promise<Entry | undefined> {
    const object = key === '' ? undefined : await this.#head(key);
    if (object?.isFolder) return folderEntry(key);
    if (object && object.size > 0) return fileEntry(object);
    // Some tools mark a folder with an empty object. And only a listing tells a missing bucket from a missing object.
    for await (const { objects, prefixes } of this.#pages(prefixOf(key), 1)) {
      if (key === '' || objects.length + prefixes.length > 0) return folderEntry(key);
    }
    return object && fileEntry(object);
  }

  async list(key: string): Promise<Entry[]> {
    const entries = new Map<string, Entry>();
    for await (const { objects, prefixes } of this.#pages(prefixOf(key))) {
      for (const entry of [...objects.map(fileEntry), ...prefixes.map((prefix) => folderEntry(prefix.slice(0, -1)))]) {
        // Where an object and a folder share a name, this picks the one that `stat` does.
        if (!entries.get(entry.name)?.size) entries.set(entry.name, entry);
      }
    }
    // No path leads to these.
    for (const name of ['', '.', '..']) entries.delete(name);
    return [...entries.values()];
  }

  write(key: string, bytes: Uint8Array): Promise<void> {
    const how = { writer: randomUUID(), ifAbsent: false };
    return retrying((signal) => this.#bucket.put(objectKey(key), bytes, how, signal), bytes.length);
  }

  async writeParts(key: string, parts: AsyncIterable<Uint8Array>): Promise<void> {
    const writer = randomUUID();
    const upload = await retrying((signal) => this.#bucket.startUpload(objectKey(key), writer, signal));
    let sending: Promise<void> = Promise.resolve();
    try {
      let count = 0;
      for await (const bytes of parts) {
        await sending;
        const part = ++count;
        if (part > MAX_PARTS) throw new Fault('other', `it is larger than ${MAX_PARTS} parts of 8 MiB`);
        // The next part is made while this one travels.
        sending = retrying((signal) => upload.send(part, bytes, signal), bytes.length);
        sending.catch(() => {});
      }
      await sending;
      await retrying((signal) => upload.complete(signal), count * MIB).catch(async (error) => {
        // An attempt whose answer was lost leaves the next one no upload to complete.
        if (isFault(error, 'transient') || (await this.#head(key))?.writer !== writer) throw error;
      });
    } catch (error) {
      await sending.catch(() => {});
      await retrying(async (signal) => upload.abort?.(signal)).catch(() => {});
      throw error;
    }
  }

  create(key: string, bytes: Uint8Array): Promise<boolean> {
    const how = { writer: randomUUID(), ifAbsent: true };
    return retrying(async (signal) => {
      try {
        await this.#bucket.put(objectKey(key), bytes, how, signal);
        return true;
      } catch (error) {
        if (!isFault(error, 'exists')) throw error;
      }
      // The object in the way may be from an attempt of this call. Contents cannot tell, since rivals' may be equal.
      const holder = await this.#bucket.head(key, signal).catch(unlessMissing);
      if (!holder) throw new Fault('transient', 'another writer keeps creating and removing it');
      return holder.writer === how.writer;
    }, bytes.length);
  }

  async rename(from: string, to: string): Promise<boolean> {
    const { copy } = this.#bucket;
    if (!copy) return false;
    // The service is silent while it copies, so the time allowed goes by the size.
    const size = (await this.#head(from))?.size ?? 0;
    if (!(await retrying((signal) => copy.call(this.#bucket, from, objectKey(to), signal), size / 32))) return false;
    await this.#delete(from);
    return true;
  }

  async remove(key: string): Promise<void> {
    await this.#removeBelow(prefixOf(key));
    if (key !== '') await this.#delete(key);
  }

  async #removeBelow(prefix: string): Promise<void> {
    // The listing ends before anything goes, since some servers lose their place in it otherwise.
    const pages: Page[] = [];
    for await (const page of this.#pages(prefix)) pages.push(page);
    const keys = pages.flatMap(({ objects }) => objects.map(({ key }) => key));
    for (const folder of pages.flatMap(({ prefixes }) => prefixes)) {
      await this.#removeBelow(folder);
      // Azure's hierarchical namespace keeps an object for each folder.
      keys.push(folder.slice(0, -1));
    }
    for (let at = 0; at < keys.length; at += DELETES_AT_ONCE) {
      await Promise.all(keys.slice(at, at + DELETES_AT_ONCE).map((key) => this.#delete(key)));
    }
  }

  #head(key: string): Promise<StoredObject | undefined> {
    return retrying((signal) => this.#bucket.head(key, signal)).catch(unlessMissing);
  }

  #delete(key: string): Promise<void> {
    return retrying((signal) => this.#bucket.delete(key, signal)).catch(unlessMissing);
  }

  /** A page may be empty and still not be the last. */
  async *#pages(prefix: string, limit = 1000): AsyncGenerator<Page> {
    let next: string | undefined;
    do {
      const page = await retrying((signal) => this.#bucket.page(prefix, { next, limit }, signal));
      yield page;
      next = page.next;
    } while (next);
  }
}

/** With an empty key, a request would be one on the bucket itself. */
function objectKey(key: string): string {
  if (key === '') throw new Fault('other', 'it is a folder, where a file is needed');
  return key;
}
