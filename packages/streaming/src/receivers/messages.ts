// Between a receiver's thread and the driver.
import type { ErrorInfo } from '@millrace/common/generated/common';

/** One frame of the write-ahead log. */
export interface LogPlace {
  readonly file: string;
  readonly start: number;
  readonly end: number;
}

/** What the commit log says of a received block. */
export interface LoggedBlock {
  readonly id: string;
  readonly records: number;
  readonly bytes: number;
  readonly place: LogPlace | undefined;
}

/** The receiver's position after some records, if it gave one. It is encoded at once, since the original may change. */
export type Mark = Uint8Array | undefined;

/** A block that is stored, and not yet known to be safe. */
export interface OfferedBlock extends LoggedBlock {
  readonly holders: string[];
  readonly mark: Mark;
}

export type FromReceiver =
  | { readonly kind: 'started' }
  /** The next comes only after the answer `safe`. */
  | { readonly kind: 'offer'; readonly block: OfferedBlock }
  | { readonly kind: 'error'; readonly message: string }
  | { readonly kind: 'stopped'; readonly message: string; readonly error: ErrorInfo | undefined };

/** Where a receiver's thread starts from. */
export interface Assignment {
  /** Of its blocks. */
  readonly group: string;
  readonly position: Mark;
  readonly blockIntervalMs: number;
  /** The first `allow`. */
  readonly allowed: number;
  /** Where the write-ahead log goes, if there is one. */
  readonly log: { readonly location: string; readonly prefix: string } | undefined;
}

export type ToReceiver =
  | { readonly kind: 'start'; readonly assignment: Assignment }
  | { readonly kind: 'safe' }
  /** How many records it may have offered since it started. */
  | { readonly kind: 'allow'; readonly records: number }
  | { readonly kind: 'stop' };
