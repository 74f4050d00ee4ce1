// A job's drivers note their progress in a file. It steers faults and timing, and has no say in what is correct.
import { appendFileSync, readFileSync } from 'node:fs';
import type { StreamingListener } from 'millrace';

export type Note = { readonly at: number; readonly driverPid: number } & (
  | { readonly kind: 'commit'; readonly batchId: number; readonly startedAt: number; readonly records: number }
  | { readonly kind: 'receiver'; readonly executorId: string | undefined }
  | { readonly kind: 'error'; readonly message: string | undefined }
);

export function noteProgress(file: string): StreamingListener {
  const stamp = () => ({ at: Date.now(), driverPid: process.pid });
  const write = (note: Note): void => appendFileSync(file, `${JSON.stringify(note)}\n`);
  return {
    onBatchCompleted: ({ batchId, processingStartTime: startedAt, numRecords: records }) =>
      write({ ...stamp(), kind: 'commit', batchId, startedAt, records }),
    onReceiverStarted: ({ executorId }) => write({ ...stamp(), kind: 'receiver', executorId }),
    onReceiverError: ({ lastErrorMessage: message }) => write({ ...stamp(), kind: 'error', message }),
  };
}

export class Progress {
  readonly #file: string;
  readonly #notes: Note[] = [];
  #readBytes = 0;

  constructor(file: string) {
    this.#file = file;
    appendFileSync(file, '');
  }

  /** Oldest first. */
  notes<Kind extends Note['kind']>(kind: Kind): Extract<Note, { kind: Kind }>[] {
    const bytes = readFileSync(this.#file);
    const end = bytes.lastIndexOf('\n') + 1;
    for (const line of bytes.toString('utf8', this.#readBytes, end).split('\n'))
      if (line) this.#notes.push(JSON.parse(line));
    this.#readBytes = end;
    return this.#notes.filter((note): note is Extract<Note, { kind: Kind }> => note.kind === kind);
  }

  /** The first committed batch that was started after `time`. */
  commitAfter(time: number): Extract<Note, { kind: 'commit' }> | undefined {
    return this.notes('commit').find(({ startedAt }) => startedAt > time);
  }
}
