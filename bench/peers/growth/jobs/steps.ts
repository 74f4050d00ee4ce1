// Feeds a query equal batches of consecutive numbers, and checks every row that they give.
import { type Context, type Dataset, foreachBatchSink, type OutputMode, type Source } from 'millrace';
import { numbers } from '../../../jobs/numbers.js';

export interface Steady {
  readonly outputMode: OutputMode;
  /** This many numbers bring the state to its full size. */
  readonly fill: number;
  /** From then on, a step of this many numbers gives `rowsOut` rows. */
  readonly rowsIn: number;
  readonly rowsOut: number;
  /** What each of those rows must be, once `fed` numbers have gone in. */
  expected(fed: number): number;
  query(input: Dataset<number>): Dataset<number>;
}

/** The numbers below `available`, with each batch cut into `parts` equal tasks. */
export function splitNumbers(
  available: () => number,
  batchSize: number,
  parts: number,
): Source<number, number, [number, number]> {
  const whole = numbers(available, batchSize);
  return {
    ...whole,
    open: async (...args) => ({
      ...(await whole.open(...args)),
      async splits(start = 0, end) {
        const cut = (part: number): number => start + Math.floor(((end - start) * part) / parts);
        return Array.from({ length: parts }, (_, part) => [cut(part), cut(part + 1)]);
      },
    }),
  };
}

/** Resolves once the state is full. `run` resolves to the milliseconds that a step took, on average. */
export async function startSteady(context: Context, steady: Steady, parts: number, checkpoint: string) {
  let [fed, right, wrong] = [steady.fill, 0, 0];
  const sink = foreachBatchSink<number>(async (rows) => {
    const expected = steady.expected(fed);
    const counts = await rows.map((row) => row === expected).countByValue();
    for (const [isRight, count] of counts) {
      if (isRight) right += count;
      else wrong += count;
    }
  });
  const input = context.readStream(splitNumbers(() => fed, 1_000_000, parts));
  const query = await steady.query(input).writeStream(sink, { outputMode: steady.outputMode, checkpoint });
  await query.processAllAvailable();
  return {
    async run(steps: number): Promise<number> {
      const startMs = performance.now();
      for (let step = 0; step < steps; step++) {
        [fed, right, wrong] = [fed + steady.rowsIn, 0, 0];
        await query.processAllAvailable();
        if (right !== steady.rowsOut || wrong > 0)
          throw new Error(`A step gave ${right} right rows of ${steady.rowsOut}, and ${wrong} wrong ones.`);
      }
      return (performance.now() - startMs) / steps;
    },
    stop: () => query.stop(),
  };
}
