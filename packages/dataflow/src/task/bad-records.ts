// A task's part of dead letters: it sets failing records aside, and reports them with its output.
import { inspect } from 'node:util';
import { errorCode, jsonLine, MillraceError, toErrorInfo } from '@millrace/common';
import type { SetAsideRecord } from '@millrace/common/generated/executor';
import { encodeValue } from '@millrace/serde';
import type { Node } from '../node.js';
import { BlockMissingError } from './task.js';

/** Input that a source could not make into a record. */
export interface BadRecord {
  /** As it was read, such as the line's text or its bytes. */
  readonly record: unknown;
  readonly error: unknown;
  /** Such as `file:line`. */
  readonly origin?: string | undefined;
}

/** The most that one batch, and so one task, may set aside. */
export interface BadRecordLimits {
  readonly records: number;
  readonly bytes: number;
}

/** Takes what the tasks of a job set aside, on the driver. A job that has none fails on its first bad record. */
export interface BadRecordLog {
  readonly limits: BadRecordLimits;
  /** A record is reported again each time that its partition is computed. */
  add(node: Node<unknown>, record: SetAsideRecord): void;
  /** Throws if the limits have been passed. */
  check(): void;
}

export const sizeOfSetAside = ({ record, errorMessage }: SetAsideRecord): number => record.length + errorMessage.length;

/** The error for a tally that is over the limits, if it is. */
export function tooManyBadRecords(tally: BadRecordLimits, limits: BadRecordLimits, last: SetAsideRecord) {
  if (tally.records <= limits.records && tally.bytes <= limits.bytes) return undefined;
  const [amount, key] =
    tally.records > limits.records
      ? [`${limits.records} records`, 'maxRecords']
      : [`${limits.bytes} bytes of records`, 'maxSize'];
  const message = `More than ${amount} failed in one batch. The last, in ${last.operator}: ${last.errorName}: ${last.errorMessage}`;
  return new MillraceError('TOO_MANY_BAD_RECORDS', message, {
    hint: `So many failures may be a fault of the program or of a service that it calls. If they are expected, raise streaming.deadLetters.${key}.`,
  });
}

/** An error of the engine says that the program or the cluster is at fault, and setting records aside would hide that. */
export function isRecordsFault(error: unknown): boolean {
  if (error instanceof MillraceError) return errorCode(error) === 'BAD_RECORD';
  return !(error instanceof BlockMissingError);
}

/** A record that the engine's format or JSON cannot hold would stop the stream in the sink, so it goes as text. */
function encodeBadRecord(record: unknown): Uint8Array {
  try {
    jsonLine(record);
    return encodeValue(record);
  } catch {
    return encodeValue(inspect(record, { depth: 8, breakLength: Number.POSITIVE_INFINITY, customInspect: false }));
  }
}

export interface Failure {
  readonly operator: string;
  readonly record: unknown;
  readonly error: unknown;
  /** The record's place in the operator's input. It is the same each time that the partition is computed. */
  readonly position: number;
  readonly origin?: (() => string | undefined | Promise<string | undefined>) | undefined;
}

/** Where one operator sets records of one partition aside. */
export interface BadRecordBin {
  /** How many records the operator has taken. It keeps the count itself. */
  taken: number;
  /** Throws past the limits. */
  add(failure: Failure): void;
}

/** All that one task sets aside. */
export class SetAside {
  readonly #limits: BadRecordLimits;
  readonly #records: SetAsideRecord[] = [];
  #bytes = 0;
  /** Finding an origin may mean reading a file, so they are found one at a time. */
  #locating: Promise<void> = Promise.resolve();

  constructor(limits: BadRecordLimits) {
    this.#limits = limits;
  }

  /** `compute` is the operator's index in the stage's code. */
  bin(compute: number, partition: number): BadRecordBin {
    return { taken: 0, add: (failure) => this.#add(compute, partition, failure) };
  }

  async all(): Promise<SetAsideRecord[]> {
    await this.#locating;
    return this.#records;
  }

  #add(compute: number, partition: number, { operator, record, error, position, origin }: Failure): void {
    const { name: errorName, message: errorMessage } = toErrorInfo(error);
    const entry: SetAsideRecord = {
      ...{ compute, partition, position, operator, errorName, errorMessage },
      // A view would take its whole buffer along.
      record: new Uint8Array(encodeBadRecord(record)),
    };
    this.#bytes += sizeOfSetAside(entry);
    const refusal = tooManyBadRecords({ records: this.#records.length + 1, bytes: this.#bytes }, this.#limits, entry);
    if (refusal) throw refusal;
    this.#records.push(entry);
    this.#locating = this.#locating.then(origin).then(
      (found) => {
        entry.origin = found ?? undefined;
      },
      // The record matters more than its origin.
      () => {},
    );
  }
}
