// The sink's SQL. Tasks put rows in `millrace_staging`; one statement moves them to the table and records the batch in
// `millrace_commits`. In every statement with parameters, $1 is the query id and $2 names the sink.
import { isJson, type RowLayout } from './encode-row.js';
import { quote } from './table.js';

const OWN = 'query_id = $1 AND sink = $2';

export function statementsIn(schema: string) {
  const [commits, staging] = [`${quote(schema)}.millrace_commits`, `${quote(schema)}.millrace_staging`];
  return {
    commits,
    staging,
    // The lock is for two queries that start at once. Staged rows can be made again, so they skip the server's log.
    create: `
      SELECT pg_advisory_xact_lock(hashtext('millrace_commits'));
      CREATE TABLE IF NOT EXISTS ${commits} (
        query_id text, sink text, epoch bigint NOT NULL, batch_id bigint NOT NULL, PRIMARY KEY (query_id, sink));
      CREATE UNLOGGED TABLE IF NOT EXISTS ${staging} (
        query_id text, sink text, attempt uuid, piece integer, rows jsonb NOT NULL,
        PRIMARY KEY (query_id, sink, attempt, piece));
      ALTER TABLE ${staging} ALTER rows SET STORAGE EXTERNAL`,
    takeOver: `
      INSERT INTO ${commits} AS c VALUES ($1, $2, $3, -1)
      ON CONFLICT (query_id, sink) DO UPDATE SET epoch = greatest(c.epoch, excluded.epoch)
      RETURNING epoch::float8, batch_id::float8 AS "batchId", ${DURABLY}`,
    progress: `SELECT epoch::float8, batch_id::float8 AS "batchId" FROM ${commits} WHERE ${OWN}`,
    stage: `INSERT INTO ${staging} VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`,
    forget: `WITH staged AS (DELETE FROM ${staging} WHERE ${OWN}) DELETE FROM ${commits} WHERE ${OWN}`,
  };
}

/** The checkpoint moves on when the statement returns, so the server must not put off its flush. */
const DURABLY = `CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END`;

/**
 * Returns a row if it published. It does nothing unless $3 is the latest epoch, batch $4 is new, and all $6 pieces of
 * the attempts $5 are there. `given` counts the values of each column among the batch's `records`.
 */
export function publishStatement(layout: RowLayout, given: readonly number[], records: number): string {
  const { commits, staging } = statementsIn(layout.table.schema);
  return `
    WITH claim AS (
      UPDATE ${commits} SET batch_id = $4
      WHERE ${OWN} AND epoch = $3 AND batch_id < $4
        AND (SELECT count(*) FROM ${staging} WHERE ${OWN} AND attempt = ANY ($5::uuid[])) = $6
      RETURNING ${DURABLY}),
    pieces AS (DELETE FROM ${staging} WHERE ${OWN} AND EXISTS (SELECT FROM claim) RETURNING attempt, piece, rows),
    written AS (${insertion(layout, given, records)})
    SELECT FROM claim`;
}

/** Leaves the table as writing the records one by one would, where a value that is not given changes nothing. */
function insertion({ table, key }: RowLayout, given: readonly number[], records: number): string {
  const target = `${quote(table.schema)}.${quote(table.name)}`;
  const columns = table.columns
    .map((column, at) => ({
      ...column,
      at,
      sql: quote(column.name),
      asText: isJson(column) && !column.isArray,
      isKey: key.includes(at),
      isSparse: (given[at] ?? 0) < records,
    }))
    .filter(({ at }) => given[at]);
  type Used = (typeof columns)[number];
  const list = (of: readonly Used[], text: (column: Used) => string, by = ', ') => of.map(text).join(by);
  const [keys, others] = [columns.filter(({ isKey }) => isKey), columns.filter(({ isKey }) => !isKey)];

  // Unlike a cast, jsonb_to_record refuses a value that is too long for its column.
  const rows = `
    SELECT ${list(columns, (c) => `r."${c.at}"${c.asText ? `::${c.type}` : ''} AS v${c.at}`)}, e.fields, part, piece, line
    FROM pieces JOIN unnest($5::uuid[]) WITH ORDINALITY chosen(attempt, part) USING (attempt),
      jsonb_array_elements(rows) WITH ORDINALITY e(fields, line),
      jsonb_to_record(e.fields) r(${list(columns, (c) => `"${c.at}" ${c.asText ? 'text' : c.type}`)})`;
  const insert = `INSERT INTO ${target} AS target (${list(columns, (c) => c.sql)})`;
  const orElse = (c: Used): string => `ELSE ${c.default ?? 'NULL'} END`;
  if (keys.length === 0) {
    const value = (c: Used) => (c.isSparse ? `CASE WHEN fields ? '${c.at}' THEN v${c.at} ${orElse(c)}` : `v${c.at}`);
    return `${insert} SELECT ${list(columns, value)} FROM (${rows}) batch`;
  }

  const byKey = list(keys, (c) => `v${c.at}`);
  const newestFirst = 'part DESC, piece DESC, line DESC';
  const newest = ({ at, isSparse }: Used): string => {
    const over = `OVER (PARTITION BY ${byKey} ORDER BY fields ? '${at}' DESC, ${newestFirst})`;
    return isSparse
      ? `first_value(v${at}) ${over} AS v${at}, first_value(fields ? '${at}') ${over} AS has${at}`
      : `v${at}`;
  };
  const value = (c: Used): string =>
    c.isSparse
      ? `CASE WHEN batch.has${c.at} THEN batch.v${c.at} WHEN stored.${keys[0]?.sql} IS NOT NULL THEN stored.${c.sql} ${orElse(c)}`
      : `batch.v${c.at}`;
  const stored = `LEFT JOIN ${target} stored ON ${list(keys, (c) => `stored.${c.sql} = batch.v${c.at}`, ' AND ')}`;
  return `
    ${insert} SELECT ${list(columns, value)}
    FROM (SELECT DISTINCT ON (${byKey}) ${list(columns, newest)} FROM (${rows}) r ORDER BY ${byKey}, ${newestFirst}) batch
    ${columns.some(({ isSparse }) => isSparse) ? stored : ''}
    ON CONFLICT (${list(keys, (c) => c.sql)})
    DO ${others.length === 0 ? 'NOTHING' : `UPDATE SET ${list(others, (c) => `${c.sql} = excluded.${c.sql}`)}`}`;
}
