import { type Clock, checkOptionNames, type Duration, MillraceError, systemClock } from '@millrace/common';
import { fileSource, socketSource } from '@millrace/connectors';
import {
  type DStream,
  parseBatchInterval,
  type ReceiverOptions,
  type SourceOptions,
  StreamContext,
} from '@millrace/streaming';
import { CONTEXT_OPTIONS, Context, type ContextOptions } from './context.js';

export interface StreamingContextOptions extends ContextOptions {
  readonly batchInterval: Duration;
  /** A context to run on, in place of `name`, `master` and `conf`. It is left running when the streams stop. */
  readonly context?: Context | undefined;
  /** @internal */
  readonly clock?: Clock;
}

function checkNames(options: StreamingContextOptions | undefined): void {
  const { clock: _, ...given } = options ?? {};
  if ('checkpoint' in given) {
    throw new MillraceError('BAD_ARGUMENT', "StreamingContext has no option 'checkpoint'.", {
      hint: 'Call checkpoint(dir) on it, or make it with getOrCreate.',
    });
  }
  checkOptionNames(typeof options === 'object' ? given : options, 'StreamingContext', [
    'batchInterval',
    ...CONTEXT_OPTIONS,
    'context',
  ]);
}

/**
 * Declares streams, and runs them in batches.
 *
 * @example
 * const ssc = new StreamingContext({ batchInterval: '1s' });
 * ssc.socketTextStream('localhost', 9999).print();
 * await ssc.start();
 * await ssc.awaitTermination();
 */
export class StreamingContext extends StreamContext {
  readonly context: Context;

  constructor(options: StreamingContextOptions) {
    checkNames(options);
    const intervalMs = parseBatchInterval(options?.batchInterval);
    const { context: given, name, master, conf } = options;
    if (given && (master !== undefined || conf !== undefined)) {
      throw new MillraceError('BAD_ARGUMENT', "With a context, 'master' and 'conf' belong in that context's options.");
    }
    const context = given ?? new Context({ name, master, conf });
    const release = async (): Promise<void> => (given ? undefined : context.stop());
    super({ context, driver: context.driver, clock: options.clock ?? systemClock, release }, intervalMs);
    this.context = context;
  }

  /**
   * Calls `create`, always, and sets the checkpoint directory. If a checkpoint is there, the streams resume from it
   * when they start: it holds their progress and state, and none of their code.
   */
  static async getOrCreate(
    dir: string,
    create: () => StreamingContext | Promise<StreamingContext>,
  ): Promise<StreamingContext> {
    const ssc = await create();
    if (ssc instanceof StreamingContext) return ssc.checkpoint(dir);
    throw new MillraceError('BAD_ARGUMENT', "getOrCreate's function must return the StreamingContext that it made.");
  }

  /** The lines of the files that appear in a folder from the first start on. To read older ones too, use `fileSource`. */
  textFileStream(dir: string, options?: SourceOptions): DStream<string> {
    return this.stream(fileSource(dir, { newFilesOnly: true }), options);
  }

  /** The same as `stream(socketSource(host, port, { storageLevel }), { name })`. */
  socketTextStream(host: string, port: number, options?: ReceiverOptions & SourceOptions): DStream<string> {
    checkOptionNames(options, 'socketTextStream', ['storageLevel', 'name']);
    const { name, ...own } = options ?? {};
    return this.receiverStream(socketSource(host, port, own), { name });
  }
}
