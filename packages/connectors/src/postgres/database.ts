// Connections to PostgreSQL. Every statement is a transaction of its own, so a frozen client holds no lock.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  backoffMs,
  createLogger,
  errorCode,
  errorMessage,
  formatDuration,
  loadOptional,
  MillraceError,
  warnOfOutage,
} from '@millrace/common';
import type { DatabaseError, Pool } from 'pg';
import type { TlsOptions } from '../endpoint.js';

const log = createLogger('postgres');
const CONNECT_TIMEOUT_MS = 10_000;
const IDLE_TIMEOUT_MS = 600_000;

/** The network, a server that is stopping, starting, full or not yet promoted, or a conflict between transactions. */
const PASSING_CODE =
  /^(08(?!P01)...|57P0[1235]|53300|25006|40001|40P01|ECONN.*|EPIPE|ETIMEDOUT|E.*UNREACH|ENOTFOUND|EAI_AGAIN)$/;
/** The client's own errors have no code. */
const PASSING_MESSAGE = /Connection terminated|timeout|not queryable/;

export interface Connection {
  readonly url: string;
  /** The address without its password, for messages. */
  readonly label: string;
  readonly tls: TlsOptions | undefined;
  readonly retryForMs: number;
  readonly timeoutMs: number;
}

export class Database {
  readonly #connection: Connection;
  #pool: Promise<Pool> | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** The statement must be safe to repeat: it is sent again when its outcome is unknown. `what` follows "Cannot". */
  async query<Row>(what: string, text: string, values: unknown[] = [], signal?: AbortSignal): Promise<Row[]> {
    const { label, retryForMs } = this.#connection;
    this.#pool ??= this.#openPool();
    const pool = await this.#pool;
    let deadline: number | undefined;
    for (let attempt = 0; ; attempt++) {
      try {
        return (await pool.query(text, values)).rows;
      } catch (error) {
        const failure = `Cannot ${what} at ${label}: ${describe(error)}.`;
        if (!isPassing(error)) throw refusal(failure, error);
        deadline ??= Date.now() + retryForMs;
        if (Date.now() >= deadline) {
          throw new MillraceError('POSTGRES_UNAVAILABLE', `${failure} Gave up after ${formatDuration(retryForMs)}.`, {
            hint: "Check the address and the server. To wait out longer outages, raise the sink's retryFor.",
          });
        }
        if (attempt === 1) warnOfOutage(log, `${failure} Trying again for up to ${formatDuration(retryForMs)}.`);
        await sleep(backoffMs(attempt, 50, 1000), undefined, { signal });
      }
    }
  }

  /** One try at a statement that nothing depends on, if there is a connection at hand. */
  async tidy(text: string, values: unknown[]): Promise<void> {
    const pool = await this.#pool;
    if (pool?.idleCount) await pool.query(text, values).catch(() => {});
  }

  async close(): Promise<void> {
    const pool = await this.#pool?.catch(() => undefined);
    await pool?.end();
  }

  async #openPool(): Promise<Pool> {
    const { url, tls, timeoutMs } = this.#connection;
    const pg = await loadOptional<typeof import('pg')>('pg', 'postgresSink');
    const pool = new pg.Pool({
      connectionString: url,
      ...(tls && { ssl: { ...tls } }),
      fallback_application_name: 'millrace',
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      query_timeout: timeoutMs,
      idleTimeoutMillis: IDLE_TIMEOUT_MS,
      keepAlive: true,
      keepAliveInitialDelayMillis: CONNECT_TIMEOUT_MS,
      allowExitOnIdle: true,
    });
    // The pool drops an idle connection that breaks, and the next statement opens another.
    return pool.on('error', () => {});
  }
}

const shared = new Map<string, Database>();

/** This thread's connection for tasks, which lasts from batch to batch. */
export function sharedDatabase(connection: Connection): Database {
  const key = JSON.stringify(connection);
  const database = shared.get(key) ?? new Database(connection);
  shared.set(key, database);
  return database;
}

function isPassing(error: unknown): boolean {
  const code = errorCode(error);
  return code === undefined ? PASSING_MESSAGE.test(errorMessage(error)) : PASSING_CODE.test(code);
}

function describe(error: unknown): string {
  const { detail } = error as Partial<DatabaseError>;
  return `${errorMessage(error) || errorCode(error)}${detail ? ` (${detail})` : ''}`;
}

/** The client's error is not kept as the cause, since some of them quote the URL. */
function refusal(message: string, error: unknown): MillraceError {
  const code = errorCode(error) ?? '';
  if (code.startsWith('28') || errorMessage(error).startsWith('SASL')) {
    return new MillraceError('POSTGRES_AUTHENTICATION', message, {
      hint: 'Check the user and the password in the URL. Characters such as @ / # in them must be percent-encoded.',
    });
  }
  const hints: Record<string, string> = {
    '23505': "To update the rows that exist, give the sink a 'key'.",
    '42P10': "The sink's key must be the columns of a primary key or of a unique index.",
    '42501': 'The user needs to write to the table, and to create or to use millrace_commits and millrace_staging.',
  };
  return new MillraceError('POSTGRES_REFUSED', message, { hint: hints[code] ?? (error as DatabaseError).hint });
}
