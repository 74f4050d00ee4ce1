// A log is a series of files. Each is named after the offset of its first byte, so a reader's place outlasts rotation.
import { closeSync, openSync, rmSync, writeSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { basename, dirname } from 'node:path';

export interface LogLimits {
  readonly fileBytes: number;
  readonly files: number;
}

export const logFileAt = (path: string, start: number): string => (start === 0 ? path : `${path}.${start}`);

/** The offsets at which the log's remaining files start, in order. */
export async function logFileStarts(path: string): Promise<number[]> {
  const pattern = new RegExp(`^${basename(path)}(?:\\.(\\d+))?$`);
  const matches = (await readdir(dirname(path))).map((name) => pattern.exec(name));
  return matches.flatMap((match) => (match ? [Number(match[1] ?? 0)] : [])).sort((a, b) => a - b);
}

/** Writes synchronously, so that what a process has said is there by the time that its exit is known. */
export class RotatingLog {
  readonly #path: string;
  readonly #limits: LogLimits;
  readonly #starts = [0];
  #fd: number;
  #bytes = 0;

  constructor(path: string, limits: LogLimits) {
    this.#path = path;
    this.#limits = limits;
    this.#fd = openSync(path, 'w');
  }

  /** A full disk loses output, and must neither block the process nor end the worker. */
  write(data: Uint8Array): void {
    try {
      for (let at = 0; at < data.length; ) {
        if (this.#room === 0) this.#rotate();
        const written = writeSync(this.#fd, data, at, Math.min(this.#room, data.length - at));
        this.#bytes += written;
        at += written;
      }
    } catch {}
  }

  close(): void {
    closeSync(this.#fd);
  }

  get #room(): number {
    return (this.#starts.at(-1) ?? 0) + this.#limits.fileBytes - this.#bytes;
  }

  #rotate(): void {
    const next = openSync(logFileAt(this.#path, this.#bytes), 'w');
    closeSync(this.#fd);
    this.#fd = next;
    this.#starts.push(this.#bytes);
    for (const start of this.#starts.splice(0, this.#starts.length - this.#limits.files))
      rmSync(logFileAt(this.#path, start), { force: true });
  }
}
