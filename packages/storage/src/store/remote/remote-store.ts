import { MillraceError } from '@millrace/common';
import { DRAFT_NAME, draftName } from '../drafts.js';
import type { ByteRange, Entry, Store } from '../store.js';
import { type Address, below, folderOf, formatAddress } from './address.js';
import { Fault, isFault, type Service } from './service.js';
import { download, inParts, joined, upload } from './transfer.js';

const STREAM_CHUNK_BYTES = 512 * 1024;
const WHOLE: ByteRange = { start: 0, end: Number.POSITIVE_INFINITY };

const CONNECT: Record<Address['service'], (address: Address) => Promise<Service>> = {
  s3: async (address) => (await import('./s3.js')).connectS3(address),
  azure: async (address) => (await import('./azure.js')).connectAzure(address),
  webhdfs: async (address) => (await import('./webhdfs.js')).connectWebHdfs(address),
};

/** This thread's clients, and its checks of their conditional creates, by the URL of the top of the tree. */
const services = new Map<string, Promise<Service>>();
const checks = new Map<string, Promise<void>>();

/** Only a success is remembered. */
function once<T>(results: Map<string, Promise<T>>, address: Address, call: () => Promise<T>): Promise<T> {
  const root = formatAddress({ ...address, key: '' });
  let result = results.get(root);
  if (!result) {
    result = call();
    results.set(root, result);
    result.catch(() => results.delete(root));
  }
  return result;
}

/** A store on S3, Azure Blob Storage or HDFS. Its client is loaded by the first request. */
export class RemoteStore implements Store {
  readonly location: string;
  readonly isRemote = true;
  readonly #address: Address;

  constructor(address: Address) {
    this.#address = address;
    this.location = formatAddress(address);
  }

  locate(path: string): string {
    return formatAddress(below(this.#address, path));
  }

  child(path: string): Store {
    return new RemoteStore(below(this.#address, path));
  }

  read(path: string, range = WHOLE): Promise<Uint8Array> {
    return this.#attempt('read', path, async (service, key) => {
      const pieces: Uint8Array[] = [];
      for await (const piece of download(service, key, range)) pieces.push(piece);
      return joined(pieces);
    });
  }

  async *stream(path: string, range = WHOLE): AsyncIterable<Uint8Array> {
    const { key } = below(this.#address, path);
    const service = await this.#service();
    try {
      yield* inParts(download(service, key, range), STREAM_CHUNK_BYTES);
    } catch (error) {
      throw explained(`read ${this.locate(path)}`, error, service);
    }
  }

  stat(path: string): Promise<Entry | undefined> {
    return this.#attempt('look at', path, (service, key) => service.stat(key));
  }

  async list(dir: string): Promise<Entry[]> {
    const entries = await this.#attempt('list', dir, (service, key) => service.list(key));
    return entries.filter(({ name }) => !DRAFT_NAME.test(name)).sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  async names(dir: string): Promise<string[]> {
    return (await this.list(dir)).map(({ name }) => name);
  }

  write(path: string, data: Uint8Array | AsyncIterable<Uint8Array>): Promise<void> {
    return this.#attempt('write', path, (service, key) =>
      ArrayBuffer.isView(data) ? service.write(key, data) : upload(service, key, data),
    );
  }

  create(path: string, bytes: Uint8Array): Promise<boolean> {
    return this.#attempt('create', path, async (service, key) => {
      await once(checks, this.#address, () => this.#checkCondition(service, folderOf(key) + draftName()));
      return service.create(key, bytes);
    });
  }

  async rename(from: string, to: string): Promise<void> {
    const source = below(this.#address, from).key;
    await this.#attempt(`rename ${this.locate(from)} to`, to, async (service, key) => {
      if (source === key || (await service.rename(source, key))) return;
      await upload(service, key, download(service, source, WHOLE));
      await service.remove(source);
    });
  }

  remove(path: string): Promise<void> {
    return this.#attempt('remove', path, (service, key) => service.remove(key));
  }

  async removeUnfinished(dir: string, beforeMs: number): Promise<void> {
    // A bucket shows no part of a file, so there is nothing that would be worth a listing.
    if (this.#address.service !== 'webhdfs') return;
    for (const { name, modifiedMs } of await this.#attempt('clean', dir, (service, key) => service.list(key))) {
      if (DRAFT_NAME.test(name) && modifiedMs < beforeMs) await this.remove(`${dir}/${name}`);
    }
  }

  /** Some servers and gateways accept a condition and ignore it. Two drivers would then both hold the same epoch. */
  async #checkCondition(service: Service, probe: string): Promise<void> {
    let problem = 'it let a file be created twice';
    try {
      await service.create(probe, Uint8Array.of(1));
      const isHonoured = !(await service.create(probe, Uint8Array.of(2)));
      await service.remove(probe);
      if (isHonoured) return;
    } catch (error) {
      if (!isFault(error, 'unsupported')) throw error;
      problem = error.message;
    }
    throw new MillraceError('UNSAFE_STORE', `${this.location} does not honour conditional writes: ${problem}.`, {
      hint: 'Without them a replaced driver cannot be kept out. Upgrade the server, let If-None-Match through any proxy in front of it, or use another store.',
    });
  }

  #service(): Promise<Service> {
    return once(services, this.#address, () => CONNECT[this.#address.service](this.#address));
  }

  async #attempt<T>(verb: string, path: string, call: (service: Service, key: string) => Promise<T>): Promise<T> {
    const { key } = below(this.#address, path);
    const service = await this.#service();
    try {
      return await call(service, key);
    } catch (error) {
      throw explained(`${verb} ${this.locate(path)}`, error, service);
    }
  }
}

/** Any other error, such as one from the iterator that is being written, passes through unchanged. */
function explained(action: string, error: unknown, { hints }: Service): unknown {
  if (!(error instanceof Fault)) return error;
  const message = `Cannot ${action}: ${error.message}.`;
  switch (error.kind) {
    case 'missing':
      return new MillraceError('NOT_FOUND', message, { hint: 'Check the path.' });
    case 'full':
      return new MillraceError('STORE_FULL', message, { hint: 'Free some space there, or raise the quota.' });
    case 'denied':
      return new MillraceError('STORE_FAILED', message, { hint: hints.access });
    default:
      return new MillraceError('STORE_FAILED', message, { hint: hints.address });
  }
}
