// HDFS shows a file from its first byte, so each is written as a hidden draft and then renamed, which is atomic.
import { MIB } from '@millrace/common';
import { draftName } from '../drafts.js';
import type { ByteRange, Entry } from '../store.js';
import { type Address, folderOf, nameOf } from './address.js';
import { retrying } from './retry.js';
import { type Download, Fault, isFault, type Service, unlessMissing } from './service.js';
import { WebHdfsClient } from './webhdfs-client.js';

interface FileStatus {
  readonly pathSuffix: string;
  readonly type: 'FILE' | 'DIRECTORY' | 'SYMLINK';
  readonly length: number;
  readonly modificationTime: number;
  /** The inode's number, which is never used again. */
  readonly fileId: number;
}

interface DirectoryListing {
  readonly partialListing: { readonly FileStatuses: { readonly FileStatus: readonly FileStatus[] } };
  readonly remainingEntries: number;
}

const KINDS = { FILE: 'file', DIRECTORY: 'directory', SYMLINK: 'other' } as const;

function toEntry(name: string, { type, length, modificationTime, fileId }: FileStatus): Entry {
  return { name, kind: KINDS[type], size: length, modifiedMs: modificationTime, fileId: String(fileId) };
}

export function connectWebHdfs(address: Address): Service {
  return new WebHdfs(new WebHdfsClient(address));
}

class WebHdfs implements Service {
  /** Each part becomes a block, and blocks cost the NameNode memory. */
  readonly partBytes = 32 * MIB;
  readonly hints = {
    access:
      'Check the permissions of the path for HADOOP_USER_NAME, or for the user who runs Millrace. Kerberos is not supported.',
    address:
      "Check that the URL has the active NameNode's HTTP port (9870 by default), and that this machine can reach the DataNodes by their names.",
  };
  readonly #client: WebHdfsClient;

  constructor(client: WebHdfsClient) {
    this.#client = client;
  }

  async open(key: string, { start, end }: ByteRange, signal: AbortSignal): Promise<Download | undefined> {
    const before = await this.#status(key, signal);
    if (before.type !== 'FILE') throw new Fault('other', 'it is a folder, where a file is needed');
    if (start >= before.length) return undefined;
    const params = { offset: String(start), ...(end < before.length && { length: String(end - start) }) };
    const body = await this.#client.send({ method: 'GET', op: 'OPEN', key, params }, signal);
    // The answer does not say which file it is from, but two looks around it do.
    const { fileId } = await this.#status(key, signal);
    if (fileId !== before.fileId) throw new Fault('transient', 'it keeps being replaced');
    return { version: String(fileId), body };
  }

  async stat(key: string): Promise<Entry | undefined> {
    const status = await retrying((signal) => this.#status(key, signal)).catch(unlessMissing);
    return status && toEntry(nameOf(key), status);
  }

  async list(key: string): Promise<Entry[]> {
    const entries: Entry[] = [];
    for (;;) {
      // The manual spells it `startAfter`, which Hadoop 3.5 ignores.
      const params = { startafter: entries.at(-1)?.name ?? '' };
      const request = { method: 'GET', op: 'LISTSTATUS_BATCH', key, params } as const;
      const page = await retrying((signal) =>
        this.#client.ask<DirectoryListing>(request, 'DirectoryListing', signal),
      ).catch(unlessMissing);
      if (!page) return [];
      // A file lists as itself, with no name.
      for (const status of page.partialListing.FileStatuses.FileStatus) {
        if (status.pathSuffix !== '') entries.push(toEntry(status.pathSuffix, status));
      }
      if (page.remainingEntries === 0) return entries;
      if ((entries.at(-1)?.name ?? '') === params.startafter)
        throw new Fault('other', 'the server gives the same page of the listing again');
    }
  }

  async write(key: string, bytes: Uint8Array): Promise<void> {
    await this.#publish(await this.#draft(folderOf(key), bytes), key, 'OVERWRITE');
  }

  /** An append cannot be repeated safely, so each part is a draft of its own, which is then joined to the first. */
  async writeParts(key: string, parts: AsyncIterable<Uint8Array>): Promise<void> {
    // CONCAT takes a list of paths, and has no way to quote a comma.
    const folder = folderOf(folderOf(key).replace(/,.*/s, ''));
    const drafts: string[] = [];
    let size = 0;
    try {
      for await (const bytes of parts) {
        drafts.push(await this.#draft(folder, bytes));
        size += bytes.length;
        const [whole, part] = drafts;
        if (whole === undefined || part === undefined) continue;
        await this.#concat(whole, part, size);
        drafts.pop();
      }
    } catch (error) {
      await Promise.all(drafts.map((draft) => this.#discard(draft)));
      throw error;
    }
    for (const whole of drafts) await this.#publish(whole, key, 'OVERWRITE');
  }

  async create(key: string, bytes: Uint8Array): Promise<boolean> {
    try {
      await this.#publish(await this.#draft(folderOf(key), bytes), key, 'NONE');
      return true;
    } catch (error) {
      if (isFault(error, 'exists')) return false;
      throw error;
    }
  }

  async rename(from: string, to: string): Promise<boolean> {
    await this.#move(from, to, 'OVERWRITE');
    return true;
  }

  async remove(key: string): Promise<void> {
    const request = { method: 'DELETE', op: 'DELETE', key, params: { recursive: 'true' } } as const;
    await retrying((signal) => this.#client.ask(request, 'boolean', signal)).catch(unlessMissing);
  }

  #status(key: string, signal: AbortSignal): Promise<FileStatus> {
    return this.#client.ask({ method: 'GET', op: 'GETFILESTATUS', key }, 'FileStatus', signal);
  }

  /** Each attempt takes a new name, since a DataNode may still hold the lease on the last one. */
  async #draft(folder: string, body: Uint8Array): Promise<string> {
    // Without SYNC_BLOCK a closed file is only in the DataNodes' memory.
    const params = { createflag: 'CREATE,SYNC_BLOCK' };
    const tried: string[] = [];
    const draft = await retrying(async (signal) => {
      const key = folder + draftName();
      tried.push(key);
      await this.#client.run({ method: 'PUT', op: 'CREATE', key, params, body }, signal);
      return key;
    }, body.length).catch((error) => {
      throw isFault(error, 'missing') || isFault(error, 'exists') ? new Fault('other', error.message) : error;
    });
    for (const key of tried) if (key !== draft) await this.#discard(key);
    return draft;
  }

  async #concat(whole: string, part: string, size: number): Promise<void> {
    const request = { method: 'POST', op: 'CONCAT', key: whole, params: { sources: `/${part}` } } as const;
    await retrying((signal) => this.#client.run(request, signal)).catch(async (error) => {
      if (isFault(error, 'transient') || (await this.stat(whole))?.size !== size) throw error;
    });
  }

  async #publish(draft: string, key: string, option: 'OVERWRITE' | 'NONE'): Promise<void> {
    try {
      await this.#move(draft, key, option);
    } catch (error) {
      if (!isFault(error, 'transient')) await this.#discard(draft);
      throw error;
    }
  }

  /** With an option, even `NONE`, a rename says why it failed, and never moves a file into a folder of that name. */
  async #move(from: string, to: string, option: 'OVERWRITE' | 'NONE'): Promise<void> {
    const { fileId } = await retrying((signal) => this.#status(from, signal));
    const params = { destination: `/${to}`, renameoptions: option };
    for (let hasFolder = false; ; hasFolder = true) {
      try {
        return await retrying((signal) => this.#client.run({ method: 'PUT', op: 'RENAME', key: from, params }, signal));
      } catch (error) {
        if (!isFault(error, 'missing')) throw error;
        // An attempt whose answer was lost has moved the file already.
        if ((await this.stat(to))?.fileId === String(fileId)) return;
        if (hasFolder) throw error;
      }
      await retrying((signal) => this.#client.run({ method: 'PUT', op: 'MKDIRS', key: folderOf(to) }, signal));
    }
  }

  /** `removeUnfinished` gets what this cannot. */
  #discard(draft: string): Promise<void> {
    return this.remove(draft).catch(() => {});
  }
}
