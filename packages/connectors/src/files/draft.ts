// What the planner and its examiner share.
import type { Entry } from '@millrace/storage';
import type { Room } from './cut-pieces.js';
import type { Horizon } from './horizon.js';
import type { Piece, ReadSettings } from './read-pieces.js';
import type { Scan } from './recognise.js';

export interface PlannerSettings extends Omit<ReadSettings, 'maxLineBytes'> {
  readonly pattern: string;
  readonly maxFilesPerBatch: number;
  readonly maxRecordsPerBatch: number;
  readonly settleMs: number;
}

/** A batch while it is being planned. */
export interface Draft extends Scan {
  /** What this batch's listings of a remote store have shown, by location. */
  readonly listed: ReadonlyMap<string, Entry>;
  /** Where the input ends, if the query has an end. */
  readonly horizon: Horizon | undefined;
  readonly room: Room & { files: number };
  readonly pieces: Piece[];
  readonly warnings: string[];
  /** Names that need another look, which waits for the next batch so that this one's planning ends. */
  readonly later: string[];
}

export const isFull = ({ room }: Draft): boolean => room.records <= 0 || room.bytes <= 0 || room.files <= 0;
