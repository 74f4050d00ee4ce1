import { errorCode, errorMessage } from '@millrace/common';
import type { ByteRange, Entry } from '../store.js';

/** Why a request failed, in terms that all services share. */
export type FaultKind = 'missing' | 'exists' | 'transient' | 'denied' | 'full' | 'unsupported' | 'other';

/** It has no `cause`: a client's own error holds its request, and so the credentials. */
export class Fault extends Error {
  readonly kind: FaultKind;

  constructor(kind: FaultKind, reason: string) {
    const [firstLine = ''] = reason.trim().split('\n');
    super(firstLine.replace(/\b(sig|signature)=[^&\s]+/gi, '$1=...').replace(/\.$/, ''));
    this.kind = kind;
  }
}

export const isFault = (error: unknown, kind: FaultKind): error is Fault =>
  error instanceof Fault && error.kind === kind;

/** For `catch`: turns a missing file into undefined. */
export function unlessMissing(error: unknown): undefined {
  if (!isFault(error, 'missing')) throw error;
}

const BROKEN_CONNECTION =
  /^(ECONN|ENET|EHOST|EPIPE$|ETIMEDOUT$|EAI_AGAIN$|ENOTFOUND$|EADDRNOTAVAIL$|UND_ERR_|ERR_STREAM_PREMATURE_CLOSE$)/;

/** The fault for an error that a service gives no meaning of its own. `status` is that of the answer, if one came. */
export function commonFault(error: unknown, status: number | undefined, reason = errorMessage(error)): Fault {
  if (error instanceof Fault) return error;
  const cause = error instanceof Error ? error.cause : undefined;
  const code = errorCode(error) ?? errorCode(cause) ?? '';
  if (BROKEN_CONNECTION.test(code)) return new Fault('transient', `${errorMessage(cause ?? error)} (${code})`);
  if (status === undefined) return new Fault('other', cause ? `${reason}: ${errorMessage(cause)}` : reason);
  const text = `${reason.trim().split('\n')[0]?.replace(/\.$/, '')} (HTTP ${status})`;
  if (status === 401 || status === 403) return new Fault('denied', text);
  if (status === 501) return new Fault('unsupported', text);
  if (status === 507) return new Fault('full', text);
  return new Fault(status >= 500 || status === 408 || status === 429 ? 'transient' : 'other', text);
}

export interface Download {
  /** Differs once the file has been replaced. */
  readonly version: string;
  /** Throws if the connection ends early. */
  readonly body: AsyncIterable<Uint8Array>;
}

/** What a remote store needs of a service, on whole keys. Calls throw `Fault`s, and all but `open` retry by themselves. */
export interface Service {
  /** What to check when the service refuses a request, and when it cannot be reached or lacks the bucket. */
  readonly hints: { readonly access: string; readonly address: string };
  /** How much of a stream is held and sent at a time. */
  readonly partBytes: number;
  /** The range is not empty, and its end may be infinite. Gives undefined if it starts past the end of the file. */
  open(key: string, range: ByteRange, signal: AbortSignal): Promise<Download | undefined>;
  stat(key: string): Promise<Entry | undefined>;
  /** In any order. */
  list(key: string): Promise<Entry[]>;
  write(key: string, bytes: Uint8Array): Promise<void>;
  writeParts(key: string, parts: AsyncIterable<Uint8Array>): Promise<void>;
  /** Says truly whether this call made the file, even if an answer was lost on the way. */
  create(key: string, bytes: Uint8Array): Promise<boolean>;
  /** False, with nothing done, if the file has to be copied through this process. */
  rename(from: string, to: string): Promise<boolean>;
  remove(key: string): Promise<void>;
}
