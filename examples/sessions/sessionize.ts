// The job's logic, apart from its source and sink, so that runQuery can test it.
import { count, type Dataset, first, session } from 'millrace';

export interface Click {
  readonly id: string;
  readonly user: string;
  readonly page: string;
  /** Epoch milliseconds. */
  readonly at: number;
}

/** One row for each visit, once its user has been away for 30 minutes. A click that is sent twice counts once. */
export function sessionize(clicks: Dataset<Click>) {
  return clicks
    .withWatermark((click) => click.at, '1m')
    .dropDuplicates((click) => click.id, { name: 'seen' })
    .groupBy((click) => click.user)
    .window(session('30m'))
    .agg({ clicks: count(), landing: first((click) => click.page) }, { name: 'visits' })
    .map(({ key, window, clicks, landing }) => ({ user_id: key, started_at: new Date(window.start), clicks, landing }));
}
