import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics } from 'node:v8';
import type { Usage } from './generated/telemetry.js';

const [GC_MS, HEAP_BYTES] = [0, 1];

/** One thread's figures, in shared memory: a thread that is busy with a task could not answer a question. */
export type ThreadGauge = Float64Array;

const newGauge = (): ThreadGauge => new Float64Array(new SharedArrayBuffer(2 * Float64Array.BYTES_PER_ELEMENT));
const gauges = new Set<ThreadGauge>();
let endedThreadsGcMs = 0;
let own: ThreadGauge | undefined;

/** Keeps `gauge` up to date with the calling thread's collections. */
export function feedGauge(gauge: ThreadGauge): void {
  gauge[HEAP_BYTES] = getHeapStatistics().used_heap_size;
  new PerformanceObserver((list) => {
    gauge[GC_MS] = list.getEntries().reduce((total, { duration }) => total + duration, gauge[GC_MS] ?? 0);
    gauge[HEAP_BYTES] = getHeapStatistics().used_heap_size;
  }).observe({ entryTypes: ['gc'] });
}

/** A gauge that counts towards this process's usage until it is retired. Its thread must call `feedGauge`. */
export function addGauge(): ThreadGauge {
  const gauge = newGauge();
  gauges.add(gauge);
  return gauge;
}

export function retireGauge(gauge: ThreadGauge): void {
  if (gauges.delete(gauge)) endedThreadsGcMs += gauge[GC_MS] ?? 0;
}

/** The main thread's collections count from the first call. */
export function processUsage(): Usage {
  if (!own) {
    own = addGauge();
    feedGauge(own);
  }
  own[HEAP_BYTES] = getHeapStatistics().used_heap_size;
  const total = (field: number): number => [...gauges].reduce((sum, gauge) => sum + (gauge[field] ?? 0), 0);
  const { user, system } = process.cpuUsage();
  return {
    at: Date.now(),
    pid: process.pid,
    rssBytes: process.memoryUsage.rss(),
    heapUsedBytes: total(HEAP_BYTES),
    gcMs: endedThreadsGcMs + total(GC_MS),
    cpuMs: (user + system) / 1000,
  };
}
