import type { Duration } from '@millrace/common';
import type { FixedWindows } from '../time-windows.js';
import type { StatefulOptions } from './stateful.js';

export type JoinKind = 'join' | 'leftOuterJoin' | 'rightOuterJoin' | 'fullOuterJoin';

/** Whether the left and the right side's rows come out even when they match nothing. */
export const keepsUnmatched = (kind: JoinKind): [left: boolean, right: boolean] => [
  kind === 'leftOuterJoin' || kind === 'fullOuterJoin',
  kind === 'rightOuterJoin' || kind === 'fullOuterJoin',
];

/** As in SQL, a missing key matches nothing, not even another. */
export const isMissing = (key: unknown): boolean => key === null || key === undefined;

export interface JoinKeys<L, R, K> {
  readonly leftKey: (row: L) => K;
  readonly rightKey: (row: R) => K;
}

/** Of two streams. Time bounds let the watermark free their rows, and an outer join needs them. */
export interface JoinOptions<L, R, K> extends JoinKeys<L, R, K>, StatefulOptions {
  /** How long before the left row's time the right one's may be. With only `after`, it is 0. */
  readonly before?: Duration | undefined;
  /** How long after it. With only `before`, it is 0. */
  readonly after?: Duration | undefined;
  /** Sets both. */
  readonly within?: Duration | undefined;
  /** In place of those: rows match within one tumbling window. */
  readonly window?: FixedWindows | undefined;
}
