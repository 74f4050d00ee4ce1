import { HISTORY_LIMITS, type History, type JobView } from '../api.js';

const joined = <T>(before: History<T> | undefined, added: History<T>, limit: number): History<T> =>
  before && added.length === 0 ? before : [...(before ?? []), ...added].slice(-limit);

/** The whole view, from the last whole one and an answer whose histories hold only what is new. */
export function withHistory(before: JobView | undefined, next: JobView): JobView {
  if (!before || next.reset) return next;
  return {
    ...next,
    runs: joined(before.runs, next.runs, HISTORY_LIMITS.runs),
    events: joined(before.events, next.events, HISTORY_LIMITS.events),
    processes: next.processes.map((process) => {
      const known = before.processes.find(({ id }) => id === process.id);
      return { ...process, usage: joined(known?.usage, process.usage, HISTORY_LIMITS.usage) };
    }),
    streams: next.streams.map((stream) => {
      const known = before.streams.find(({ id }) => id === stream.id);
      return {
        ...stream,
        samples: joined(known?.samples, stream.samples, HISTORY_LIMITS.samples),
        batches: joined(known?.batches, stream.batches, HISTORY_LIMITS.batches),
      };
    }),
  };
}
