/** From `start` up to, and not including, `end`. The part of a range that lies past the end of a file is empty. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

export interface Entry {
  readonly name: string;
  /** What the name leads to, through any links. `other` is a pipe, a socket or a device. */
  readonly kind: 'file' | 'directory' | 'other';
  readonly size: number;
  readonly modifiedMs: number;
  /** Stays the same when a file grows or is renamed, and differs for a new file of its name. Objects do neither. */
  readonly fileId?: string;
  /** Set by `list` on a symbolic link, so that a walk can stay out of cycles. */
  readonly isLink?: true;
}

/** The writing end of a log file. A file has one appender at a time. */
export interface Appender {
  /**
   * Resolves once the parts are durable. Calls take effect in the order in which they were made. After a failure every
   * later call fails too. A crash can leave a torn tail, which the format of the file must detect.
   */
  append(parts: readonly Uint8Array[]): Promise<void>;
  /** Waits for the appends under way. */
  close(): Promise<void>;
}

/** A file that is held open for many reads. */
export interface OpenFile {
  /** Its reads run on the calling thread, so nothing is gained by starting one early. */
  readonly blocks: boolean;
  /** Fills `buffer` from the offset `start` on, and gives the part of it that the file had bytes for. */
  readInto(buffer: Uint8Array, start: number): Promise<Uint8Array>;
  close(): void;
}

/**
 * A tree of files. Paths are '/'-separated and relative to the root, and the empty path is the root itself. Failures
 * are `MillraceError`s that name the file: `NOT_FOUND`, `STORE_FULL` or `STORE_FAILED`.
 *
 * A write that fails or is killed leaves the old file or the whole new one, never a part of it.
 */
export interface Store {
  /** Absolute, so `openStore` gives the same store for it in any process. */
  readonly location: string;
  /** Each call is a request, and `list` costs no more than `names`. */
  readonly isRemote?: true;
  /** The absolute location of a path. */
  locate(path: string): string;
  child(path: string): Store;

  /** The caller owns the result and its `ArrayBuffer`. */
  read(path: string, range?: ByteRange): Promise<Uint8Array>;
  /** Reads ahead of the caller, who owns each chunk. No chunk is empty. */
  stream(path: string, range?: ByteRange): AsyncIterable<Uint8Array>;
  stat(path: string): Promise<Entry | undefined>;
  /** Sorted by name, in code units. A missing folder is empty, and unfinished writes do not show. */
  list(dir: string): Promise<Entry[]>;
  /** Like `list`, without the cost of a look at each entry. */
  names(dir: string): Promise<string[]>;

  /** Makes or replaces a file, and the folders above it. Atomic, and durable once it resolves. */
  write(path: string, data: Uint8Array | AsyncIterable<Uint8Array>): Promise<void>;
  /**
   * Like `write`, but changes nothing and gives false if the file exists. Of any number of racing calls, one wins. A
   * server that cannot promise this is refused with `UNSAFE_STORE`.
   */
  create(path: string, bytes: Uint8Array): Promise<boolean>;
  /**
   * Publishes a file under a new name, replacing any file there. The new file appears whole, and is durable once this
   * resolves. In a bucket the old name goes afterwards, so a crash can leave both, and two racing calls can both succeed.
   */
  rename(from: string, to: string): Promise<void>;
  /** Removes a file or a tree, if it is there. Not durable: what was removed may be back after a power cut. */
  remove(path: string): Promise<void>;

  /** Only stores on which opening is a cost of its own have this. */
  openFile?(path: string): Promise<OpenFile>;
  /** Opens a file at its end, making it if need be. Only stores that can append have this. */
  openAppender?(path: string): Promise<Appender>;
  /** Removes what killed writers left directly in a folder before a time. Only stores that leave any have this. */
  removeUnfinished?(dir: string, beforeMs: number): Promise<void>;
}
