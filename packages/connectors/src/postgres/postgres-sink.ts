import { checkOptionNames, type Duration, MillraceError, parseDuration, parseTimeout } from '@millrace/common';
import type { ConnectorContext, Sink } from '@millrace/streaming';
import { endpointLabel, parseEndpoint, type TlsOptions } from '../endpoint.js';
import { type Connection, Database } from './database.js';
import type { RowLayout } from './encode-row.js';
import { PostgresWriter } from './postgres-writer.js';
import { columnNamed, describeTable, type Table } from './table.js';

export interface PostgresSinkOptions {
  /** It must exist. Like every name here, it is taken as written. */
  readonly table: string;
  /** By default, the first on the search path that has the table. */
  readonly schema?: string | undefined;
  /** The columns of a primary key or unique index. With it, a record updates the row that has its key. */
  readonly key?: string | readonly string[] | undefined;
  /** Writes only these properties. Records may then be arrays too, such as `[key, value]` pairs, in this order. */
  readonly columns?: readonly string[] | undefined;
  readonly tls?: TlsOptions | undefined;
  /** How long an outage is waited out. By default `1m`. */
  readonly retryFor?: Duration | undefined;
  /** How long a statement may go unanswered before its connection is replaced. By default `5m`. */
  readonly timeout?: Duration | undefined;
}

/** How many sinks of each running query have opened a table of each name. */
const opened = new Map<string, number>();

/**
 * Appends or upserts each batch in one transaction, exactly once. A record is an object keyed by column name.
 *
 * @example totals.writeTo(postgresSink(url, { table: 'totals', columns: ['word', 'total'], key: 'word' }))
 */
export function postgresSink<T extends object>(url: string, options: PostgresSinkOptions): Sink<T> {
  const endpoint = parseEndpoint(url, 'postgresSink', ['postgres', 'postgresql']);
  checkOptionNames(options, 'postgresSink', ['table', 'schema', 'key', 'columns', 'tls', 'retryFor', 'timeout']);
  const { table, schema, columns, tls } = options;
  const key = typeof options.key === 'string' ? [options.key] : options.key;
  checkNames([table], 'table');
  if (schema !== undefined) checkNames([schema], 'schema');
  if (key !== undefined) checkNames(key, 'key');
  if (columns !== undefined) checkNames(columns, 'columns');
  const unlisted = key?.find((name) => columns && !columns.includes(name));
  if (unlisted)
    throw new MillraceError('BAD_ARGUMENT', `postgresSink: the key '${unlisted}' is not among the columns.`);
  const retryForMs = parseDuration(options.retryFor ?? '1m', 'postgresSink: retryFor');
  const timeoutMs = parseTimeout(options.timeout ?? '5m', 'postgresSink: timeout');
  // The client would let the URL's settings replace `tls` whole.
  for (const name of tls ? [...endpoint.searchParams.keys()] : [])
    if (name.startsWith('ssl')) endpoint.searchParams.delete(name);
  const connection: Connection = { url: endpoint.href, label: endpointLabel(endpoint), tls, retryForMs, timeoutMs };

  return {
    kind: 'postgresSink',
    async open(context) {
      const { name, release } = nameFor(table, context);
      const database = new Database(connection);
      try {
        const layout = layoutOf(await describeTable(database, table, schema), columns, key ?? []);
        const writer = new PostgresWriter<T>(database, { connection, layout, owner: [context.queryId, name] }, context);
        await writer.open();
        return { write: (batch) => writer.write(batch), close: () => writer.close().finally(release) };
      } catch (error) {
        release();
        await database.close();
        throw error;
      }
    },
  };
}

/** Progress goes by table, not by place in the query, so that sinks for other tables may come, go and move. */
function nameFor(table: string, { queryId, epoch }: ConnectorContext): { name: string; release(): void } {
  const claim = `${queryId}/${epoch}/${table}`;
  const number = (opened.get(claim) ?? 0) + 1;
  opened.set(claim, number);
  return { name: `${table}#${number}`, release: () => opened.delete(claim) };
}

function layoutOf(whole: Table, listed: readonly string[] | undefined, key: readonly string[]): RowLayout {
  const table = { ...whole, columns: listed?.map((name) => columnNamed(whole, name)) ?? whole.columns };
  return {
    table,
    listed: listed !== undefined,
    key: key.map((name) => table.columns.indexOf(columnNamed(table, name))),
  };
}

function checkNames(names: readonly string[], option: string): void {
  const isName = (name: unknown): boolean => typeof name === 'string' && name !== '' && !name.includes('\0');
  if (Array.isArray(names) && names.length > 0 && names.every(isName) && new Set(names).size === names.length) return;
  const wanted = option === 'table' || option === 'schema' ? 'a name' : 'one or more different names';
  throw new MillraceError('BAD_ARGUMENT', `postgresSink: ${option} must be ${wanted}.`);
}
