// The arithmetic of a batch's offset ranges.
import type { TopicPartition } from './protocol/log-requests.js';

/** The offsets from `from` up to, but without, `to`. */
export interface Range extends TopicPartition {
  readonly topicId: string;
  readonly from: number;
  readonly to: number;
}

/** A smaller piece costs more as a task than it saves. */
const MIN_PIECE = 10_000;

export const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);

/**
 * Shares out exactly `limit`, since backpressure learns from the sizes that it asked for. Each partition that lags gets
 * 1, so that none starves, and the rest goes by lag. Where there is not 1 for each, `turn` says who is served.
 */
export function shareByLag(lags: readonly number[], limit: number, turn: number): readonly number[] {
  const total = sum(lags);
  if (total <= limit) return lags;
  const lagging = lags.filter((lag) => lag > 0).length;
  let place = turn;
  if (limit < lagging) return lags.map((lag) => Number(lag > 0 && place++ % lagging < limit));
  let [spare, unserved] = [limit - lagging, total - lagging];
  return lags.map((lag) => {
    if (lag <= 1) return lag;
    const extra = Math.round(spare * ((lag - 1) / unserved));
    spare -= extra;
    unserved -= lag - 1;
    return 1 + extra;
  });
}

/** One task for each range that is not empty. With fewer such ranges than `minTasks`, large ones are cut. */
export function cutRanges(ranges: readonly Range[], minTasks: number): Range[] {
  const filled = ranges.filter(({ from, to }) => to > from);
  const total = sum(filled.map(({ from, to }) => to - from));
  if (filled.length >= minTasks) return filled;
  return filled.flatMap((range) => {
    const size = range.to - range.from;
    const pieces = Math.max(1, Math.min(Math.round((size * minTasks) / total), Math.floor(size / MIN_PIECE)));
    const bound = (piece: number): number => range.from + Math.floor((size * piece) / pieces);
    return Array.from({ length: pieces }, (_, piece) => ({ ...range, from: bound(piece), to: bound(piece + 1) }));
  });
}
