import type { Appender, ByteRange, Entry, Store } from '@millrace/storage';
import { disk } from '../world/disk.js';
import { world } from '../world/world.js';

const look = <T>(verb: string, path: string, apply: () => T) => disk.serve({ verb, path, apply, changes: false });
const change = <T>(verb: string, path: string, apply: () => T) => disk.serve({ verb, path, apply, changes: true });

function entryAt(path: string): Entry | undefined {
  const node = disk.find(path);
  const name = path.slice(path.lastIndexOf('/') + 1);
  if (!node || node instanceof Map) return node && { name, kind: 'directory', size: 0, modifiedMs: 0 };
  const entry = { name, kind: 'file', size: node.bytes.length, modifiedMs: node.modifiedMs } as const;
  return disk.isBucket ? entry : { ...entry, fileId: String(node.id) };
}

/** As with a descriptor, appends go on to succeed after the file is removed. */
async function openAppender(path: string): Promise<Appender> {
  const file = await look('open', path, () => (disk.find(path) ? disk.file(path) : disk.put(path, new Uint8Array())));
  let last = Promise.resolve();
  return {
    append(parts) {
      const bytes = Buffer.concat(parts);
      const add = (length: number): void => {
        file.bytes = Buffer.concat([file.bytes, bytes.subarray(0, length)]);
      };
      const tear = (): void => add(world.random.integer(0, bytes.length - 1));
      last = last.then(() => disk.serve({ verb: 'append', path, changes: true, apply: () => add(bytes.length), tear }));
      return last;
    },
    close: () => last.catch(() => {}),
  };
}

export class LocalStore implements Store {
  readonly location: string;
  readonly openAppender = disk.isBucket ? undefined : (path: string) => openAppender(this.locate(path));

  constructor(location: string) {
    this.location = location;
  }

  locate(path: string): string {
    return path === '' ? this.location : `${this.location.replace(/\/$/, '')}/${path}`;
  }

  child(path: string): Store {
    return new LocalStore(this.locate(path));
  }

  read(path: string, range?: ByteRange): Promise<Uint8Array> {
    const at = this.locate(path);
    return look('read', at, () => new Uint8Array(disk.file(at).bytes.subarray(range?.start, range?.end)));
  }

  async *stream(path: string, range?: ByteRange): AsyncIterable<Uint8Array> {
    const bytes = await this.read(path, range);
    if (bytes.length > 0) yield bytes;
  }

  stat(path: string): Promise<Entry | undefined> {
    const at = this.locate(path);
    return look('stat', at, () => entryAt(at));
  }

  list(dir: string): Promise<Entry[]> {
    const at = this.locate(dir);
    return look('list', at, () => disk.names(at).flatMap((name) => entryAt(`${at}/${name}`) ?? []));
  }

  names(dir: string): Promise<string[]> {
    const at = this.locate(dir);
    return look('list', at, () => disk.names(at));
  }

  async write(path: string, data: Uint8Array | AsyncIterable<Uint8Array>): Promise<void> {
    const parts: Uint8Array[] = [];
    for await (const part of ArrayBuffer.isView(data) ? [data] : data) parts.push(Buffer.from(part));
    const at = this.locate(path);
    await change('write', at, () => disk.put(at, Buffer.concat(parts)));
  }

  create(path: string, bytes: Uint8Array): Promise<boolean> {
    const at = this.locate(path);
    return change('create', at, () => !disk.find(at) && Boolean(disk.put(at, Buffer.from(bytes))));
  }

  async rename(from: string, to: string): Promise<void> {
    const [source, target] = [this.locate(from), this.locate(to)];
    if (!disk.isBucket) return change('rename to', target, () => disk.move(source, target));
    await change('copy to', target, () => disk.put(target, disk.file(source).bytes));
    await this.remove(from);
  }

  remove(path: string): Promise<void> {
    const at = this.locate(path);
    return change('remove', at, () => disk.remove(at));
  }
}
