// Which batch a driver is in, kept where its worker can read it after any kind of death. A file, since a write to a
// pipe would wake the worker for every batch, and block the driver while the worker is frozen.

import { subscribe } from 'node:diagnostics_channel';
import { openSync, readFileSync, writeSync } from 'node:fs';
import { PROVEN_CHANNEL } from '@millrace/common';
import type { ProcessExit } from '@millrace/common/generated/cluster';

/** The file is three doubles. No batch is open while `ATTEMPTS` is 0. */
const [BATCH_ID, ATTEMPTS, PROGRESSED] = [0, 8, 16];
const FILE_BYTES = 24;

/** The driver's side. */
export function recordProgress(path: string): void {
  const bytes = Buffer.alloc(FILE_BYTES);
  let fd: number | undefined;
  const save = (): void => {
    try {
      fd ??= openSync(path, 'w');
      writeSync(fd, bytes, 0, FILE_BYTES, 0);
    } catch {
      // A full work folder costs a detail in `status`, and must not fail the batch.
    }
  };
  subscribe(PROVEN_CHANNEL, () => {
    bytes.writeDoubleLE(1, PROGRESSED);
    save();
  });
  subscribe('millrace:commit-step', (message) => {
    const { step, batchId, attempts } = message as { step: string; batchId: number; attempts: number };
    if (step !== 'inputChosen' && step !== 'commitLogged') return;
    bytes.writeDoubleLE(batchId, BATCH_ID);
    bytes.writeDoubleLE(step === 'inputChosen' ? attempts : 0, ATTEMPTS);
    if (step === 'commitLogged') bytes.writeDoubleLE(1, PROGRESSED);
    save();
  });
}

/** The worker's side, once the driver is gone. */
export function readProgress(path: string): Pick<ProcessExit, 'batch' | 'progressed'> {
  try {
    const bytes = readFileSync(path);
    const batch = { id: bytes.readDoubleLE(BATCH_ID), attempts: bytes.readDoubleLE(ATTEMPTS) };
    const isOpen = batch.attempts > 0 && batch.attempts === batch.attempts >>> 0;
    return { batch: isOpen ? batch : undefined, progressed: bytes.readDoubleLE(PROGRESSED) === 1 };
  } catch {
    return {};
  }
}
