// Scratch space for one operator of one task. Its calls block: the thread has nothing else to do meanwhile, and a
// synchronous iterator can then be served from disk.
import { closeSync, mkdirSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { errorMessage, MIB, MillraceError } from '@millrace/common';
import { decodeLocally, encodeLocally, estimateSize } from '@millrace/serde';
import { CHUNK_RECORDS } from '../task/fuse.js';
import type { Task } from '../task/task.js';

/** At least so many pages fit the memory of one operator. */
export const PAGES_IN_MEMORY = 64;

/** Where some bytes lie in the file. */
export interface Extent {
  readonly offset: number;
  readonly length: number;
}

/** A column that cannot be encoded, such as one of functions, stays in memory. */
type StoredColumn = (Extent & { readonly prototypes: readonly object[] }) | { readonly held: readonly unknown[] };

/** Columns of equal length. */
export type Rows = readonly (readonly unknown[])[];

/** Rows that are read back together. */
export interface Page {
  readonly columns: readonly StoredColumn[];
  /** Roughly, once it has been read. */
  readonly heapBytes: number;
}

const openFiles = new WeakMap<Task, Set<SpillFile>>();
let opened = 0;

/** Gives back the space of operators that were not read to their end. */
export function closeSpillFiles(task: Task): void {
  for (const file of openFiles.get(task) ?? []) file.close();
}

/**
 * The file is made on the first write, and loses its name at once. So the system reclaims it with the descriptor, even
 * when the thread is ended or the process is killed.
 */
export class SpillFile {
  /** The heap that a page is meant to take. */
  readonly pageBytes: number;
  readonly #task: Task;
  #fd: number | undefined;
  #length = 0;
  #closed = false;

  constructor(task: Task) {
    this.#task = task;
    this.pageBytes = Math.min(MIB, task.host.spillBytes / PAGES_IN_MEMORY);
  }

  /** Cuts the rows into pages. */
  write(rows: Rows): Page[] {
    const count = rows[0]?.length ?? 0;
    const rowBytes = rows.reduce((bytes, column) => bytes + estimateSize(column), 0) / count;
    const fitting = Math.floor(this.pageBytes / rowBytes);
    const step = Math.max(1, Math.min(CHUNK_RECORDS, fitting));
    const pages: Page[] = [];
    for (let start = 0; start < count; start += step) {
      const before = this.#length;
      const columns = rows.map((column) => this.#store(column.slice(start, start + step)));
      // The estimate is from a sample, and can miss a rare large record that the encoding does not.
      pages.push({ columns, heapBytes: Math.max(this.#length - before, rowBytes * Math.min(step, count - start)) });
    }
    return pages;
  }

  read<R extends Rows>({ columns }: Page): R {
    const rows: Rows = columns.map((column) =>
      'held' in column ? column.held : decodeLocally<unknown[]>(this.readBytes(column), column.prototypes),
    );
    return rows as R;
  }

  writeBytes(bytes: Uint8Array): Extent {
    const offset = this.#length;
    this.#transfer(bytes.length, (fd, done) => writeSync(fd, bytes, done, bytes.length - done, offset + done));
    this.#length += bytes.length;
    return { offset, length: bytes.length };
  }

  readBytes({ offset, length }: Extent): Uint8Array {
    const bytes = Buffer.allocUnsafeSlow(length);
    this.#transfer(length, (fd, done) => readSync(fd, bytes, done, length - done, offset + done));
    return bytes;
  }

  close(): void {
    this.#closed = true;
    if (this.#fd === undefined) return;
    closeSync(this.#fd);
    this.#fd = undefined;
    openFiles.get(this.#task)?.delete(this);
  }

  #store(column: readonly unknown[]): StoredColumn {
    try {
      const { bytes, prototypes } = encodeLocally(column);
      return { ...this.writeBytes(bytes), prototypes };
    } catch (error) {
      if (error instanceof MillraceError && error.code === 'VALUE_NOT_SERIALIZABLE') return { held: column };
      throw error;
    }
  }

  #transfer(length: number, move: (fd: number, done: number) => number): void {
    try {
      if (this.#closed) throw new Error('the task has ended');
      this.#fd ??= this.#open();
      for (let done = 0; done < length; ) {
        const moved = move(this.#fd, done);
        if (moved === 0) throw new Error('the file is cut short');
        done += moved;
      }
    } catch (cause) {
      throw new MillraceError('SPILL_FAILED', `Cannot spill to ${this.#task.host.scratchDir}: ${errorMessage(cause)}`, {
        hint: "Free space there, or raise the executors' memory.",
      });
    }
  }

  #open(): number {
    const task = this.#task;
    mkdirSync(task.host.scratchDir, { recursive: true, mode: 0o700 });
    const path = join(task.host.scratchDir, `spill-${task.id}-${opened++}`);
    const fd = openSync(path, 'wx+', 0o600);
    this.#fd = fd;
    openFiles.set(task, (openFiles.get(task) ?? new Set<SpillFile>()).add(this));
    unlinkSync(path);
    return fd;
  }
}
