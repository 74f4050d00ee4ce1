import {
  Config,
  type ConfigInput,
  checkOptionNames,
  createLogger,
  currentSubmission,
  isDryRun,
  parseMasterUrl,
  setLogLevel,
} from '@millrace/common';
import { RDDContext } from '@millrace/dataflow';
import { Driver } from '@millrace/driver';
import {
  Dataset,
  QueryManager,
  type Receiver,
  type Source,
  type SourceOptions,
  type StreamingQueryManager,
  sourceNode,
} from '@millrace/streaming';
import { startLocalExecutor } from './executors/local.js';
import { offerDashboard } from './local-dashboard.js';

const log = createLogger('driver');

export interface ContextOptions {
  /** Shown by `millrace status`. */
  readonly name?: string | undefined;
  /** `local[N]`, `local-cluster[workers,cores,MB]` or `millrace://host:port`. By default, what `submit` was given. */
  readonly master?: string | undefined;
  /** Overrides the flags and the properties file. */
  readonly conf?: ConfigInput | undefined;
}

/** @internal */
export const CONTEXT_OPTIONS = ['name', 'master', 'conf'];

type Release = () => Promise<void>;

/**
 * A program's connection to its executors. They start at once, and go with `stop` or with the process: an idle
 * context does not keep the process alive.
 *
 * @example
 * const context = new Context({ master: 'local[2]' });
 * console.log(await context.parallelize([1, 2, 3]).map((n) => n * n).collect());
 * await context.stop();
 */
export class Context extends RDDContext {
  /** @internal */
  readonly driver: Driver;
  /** @internal */
  readonly queries: QueryManager;
  readonly #executors: Promise<Release | undefined>;
  #stopping: Promise<void> | undefined;

  constructor(options: ContextOptions = {}) {
    checkOptionNames(options, 'Context', CONTEXT_OPTIONS);
    const { name, master, conf } = options;
    const config = new Config(currentSubmission()?.conf, conf, { 'app.name': name, master });
    // A dry run must take nothing from the cluster, where the old code still runs.
    const url = parseMasterUrl(isDryRun() ? 'local[1]' : config.get('master'));
    setLogLevel(config.get('log.level'));
    for (const warning of config.warnings()) log.warn(warning);
    const driver = new Driver(config);
    super(driver);
    this.driver = driver;
    this.queries = new QueryManager(this, driver);
    if (url.kind !== 'cluster' && !isDryRun()) offerDashboard(driver);
    this.#executors =
      url.kind === 'local'
        ? Promise.resolve(startLocalExecutor(driver, url.cores))
        : import('./executors/cluster.js')
            .then(({ requestExecutors }) => requestExecutors(driver, url))
            .catch((error: Error) => void driver.end(error));
  }

  /** The settings that were given, without the `spark.` prefix. Keys of the program's own are among them. */
  get conf(): Readonly<Record<string, string>> {
    return this.driver.config.entries;
  }

  /** The queries that `writeStream` has started, and their listeners. */
  get streams(): StreamingQueryManager {
    return this.queries;
  }

  /** @example context.readStream(fileSource<Click>('clicks', { format: 'jsonl' })) */
  readStream<T, Offset, Split, Entry>(
    source: Source<T, Offset, Split, Entry> | Receiver<T>,
    options?: SourceOptions,
  ): Dataset<T> {
    checkOptionNames(options, 'readStream', ['name']);
    this.queries.expectQuery();
    return new Dataset(this.queries, sourceNode(source as Source<T> | Receiver<T>, options?.name));
  }

  /** Stops the queries, fails the running jobs and frees the executors. */
  async stop(): Promise<void> {
    const { active } = this.queries;
    this.queries.stopExpecting();
    if (active.length > 0) await Promise.all(active.map((query) => query.stop()));
    this.driver.end();
    this.#stopping ??= this.driver.hold(
      this.#executors.then((release) => release?.()).finally(() => this.checkpoints.removeAll()),
    );
    return this.#stopping;
  }
}
