// Preloaded into every process of the soak and each of its threads, since only a thread can collect its own heap.
import { appendFileSync } from 'node:fs';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { threadId } from 'node:worker_threads';

export interface ThreadReading {
  readonly at: number;
  readonly pid: number;
  readonly threadId: number;
  readonly heapBytes: number;
  /** Buffers, and what else its objects hold outside the heap. */
  readonly externalBytes: number;
  readonly handles: number;
}

const { SOAK_READINGS = '', SOAK_PROBE_MS } = process.env;

setFlagsFromString('--expose-gc');
const collect: () => void = runInNewContext('gc');

setInterval(() => {
  collect();
  // Buffers are freed in the background after a collection, and the next waits for that.
  collect();
  const { used_heap_size: heapBytes, external_memory: externalBytes } = getHeapStatistics();
  const handles = process.getActiveResourcesInfo().length;
  const reading: ThreadReading = { at: Date.now(), pid: process.pid, threadId, heapBytes, externalBytes, handles };
  appendFileSync(SOAK_READINGS, `${JSON.stringify(reading)}\n`);
}, Number(SOAK_PROBE_MS)).unref();
