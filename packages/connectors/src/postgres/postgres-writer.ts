import { MillraceError, required } from '@millrace/common';
import type { ConnectorContext, SinkBatch, SinkWriter, TaskContext } from '@millrace/streaming';
import type { Database } from './database.js';
import { type Staged, type StagePlan, stageRows } from './stage-rows.js';
import { publishStatement, statementsIn } from './statements.js';
import { quote } from './table.js';

/** A crash of the server empties the staging table, and the batch is then staged again. */
const MAX_STAGINGS = 5;

interface Progress {
  readonly epoch: number;
  readonly batchId: number;
}

/** The driver's part of `postgresSink`. */
export class PostgresWriter<T> implements SinkWriter<T> {
  readonly #database: Database;
  readonly #plan: StagePlan;
  readonly #context: ConnectorContext;
  readonly #sql: ReturnType<typeof statementsIn>;
  readonly #table: string;
  readonly #stage: (chunks: AsyncIterable<readonly T[]>, task: TaskContext) => Promise<Staged>;

  constructor(database: Database, plan: StagePlan, context: ConnectorContext) {
    this.#database = database;
    this.#plan = plan;
    this.#context = context;
    this.#sql = statementsIn(plan.layout.table.schema);
    this.#table = quote(plan.layout.table.name);
    this.#stage = stageRows.bind(undefined, plan);
  }

  /** From here on, the database refuses earlier epochs. */
  async open(): Promise<void> {
    await this.#checkKey();
    const { commits, staging, create, takeOver } = this.#sql;
    const { epoch, firstBatchId, replaysFirstBatch } = this.#context;
    const what = `set up the bookkeeping for ${this.#table}`;
    // IF NOT EXISTS alone would still need the right to create.
    const lookUp = 'SELECT WHERE to_regclass($1) IS NULL OR to_regclass($2) IS NULL';
    const missing = await this.#database.query(what, lookUp, [commits, staging]);
    if (missing.length > 0) await this.#database.query(what, create);
    const [progress] = await this.#database.query<Progress>(what, takeOver, [...this.#plan.owner, epoch]);
    const lastPlanned = replaysFirstBatch ? firstBatchId : firstBatchId - 1;
    if (progress?.epoch !== epoch || progress.batchId > lastPlanned) throw await this.#overtaken(progress);
  }

  async write(batch: SinkBatch<T>): Promise<void> {
    for (let staging = 0; staging < MAX_STAGINGS; staging++) {
      if (await this.#publish(batch.id, await batch.run(this.#stage))) return;
    }
    const message = `The rows that were staged for ${this.#table} went missing ${MAX_STAGINGS} times.`;
    throw new MillraceError('POSTGRES_UNAVAILABLE', message, {
      hint: 'Check that the server is not crashing, and that the URL leads to the same one from every machine.',
    });
  }

  async close(): Promise<void> {
    // Without a checkpoint, no later run has this query id.
    if (!this.#context.hasCheckpoint) await this.#database.tidy(this.#sql.forget, [...this.#plan.owner]);
    await this.#database.close();
  }

  /** Planning an upsert finds a key with no unique index now, and not when the first window closes. It writes nothing. */
  async #checkKey(): Promise<void> {
    const { table, key } = this.#plan.layout;
    if (key.length === 0) return;
    const names = key.map((at) => quote(required(table.columns[at], 'a key column').name)).join(', ');
    const target = `${quote(table.schema)}.${this.#table}`;
    const plan = `EXPLAIN INSERT INTO ${target} DEFAULT VALUES ON CONFLICT (${names}) DO NOTHING`;
    await this.#database.query(`upsert into ${this.#table} by ${names}`, plan);
  }

  /** Whether the batch is in the table, by this call or by an earlier one. */
  async #publish(batchId: number, staged: readonly Staged[]): Promise<boolean> {
    const { layout, owner } = this.#plan;
    const { epoch } = this.#context;
    const total = (count: (part: Staged) => number): number => staged.reduce((sum, part) => sum + count(part), 0);
    const records = total((part) => part.records);
    if (records === 0) return true;
    const given = layout.table.columns.map((_, at) => total((part) => part.given[at] ?? 0));
    const values = [...owner, epoch, batchId, staged.map(({ attempt }) => attempt), total((part) => part.pieces)];
    const what = `write batch ${batchId} to ${this.#table}`;
    const published = await this.#database.query(what, publishStatement(layout, given, records), values);
    if (published.length > 0) return true;

    const [progress] = await this.#database.query<Progress>(what, this.#sql.progress, [...owner]);
    if (progress?.epoch !== epoch) throw await this.#overtaken(progress);
    return progress.batchId >= batchId;
  }

  /** Rejects with the checkpoint's own error if a later run is the reason. */
  async #overtaken(progress: Progress | undefined): Promise<MillraceError> {
    await this.#context.checkEpoch();
    const { queryId, epoch } = this.#context;
    const found = progress ? `batch ${progress.batchId} and epoch ${progress.epoch}` : 'nothing';
    const message = `The database's record of ${this.#table} does not fit this run, of epoch ${epoch}: it has ${found}.`;
    return new MillraceError('POSTGRES_OUT_OF_STEP', message, {
      hint: `The checkpoint or the database was copied or restored. To write on, and perhaps repeat rows, delete the rows of query ${queryId} from ${this.#sql.commits} and start again.`,
    });
  }
}
