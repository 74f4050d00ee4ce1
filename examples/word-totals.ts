// Keeps a running total of each word in the files that arrive in a folder, exactly once.
//   millrace submit examples/word-totals.ts data
// It reads data/in, writes a row to data/out for each word that a batch changes, and goes on from data/checkpoint.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileSink, fileSource, type State, StreamingContext } from 'millrace';

const [data] = process.argv.slice(2);
if (data === undefined) throw new Error('Usage: word-totals.ts <data folder>');
mkdirSync(join(data, 'in'), { recursive: true });

const ssc = await StreamingContext.getOrCreate(join(data, 'checkpoint'), () => {
  const ssc = new StreamingContext({ name: 'word-totals', batchInterval: '1s' });
  ssc
    .stream(fileSource(join(data, 'in')))
    .flatMap((line) => line.split(/\s+/))
    .filter((word) => word !== '')
    .map((word) => [word, 1])
    .reduceByKey((a, b) => a + b)
    .mapWithState(
      (word, added = 0, state: State<number>) => {
        state.update((state.getOption() ?? 0) + added);
        return { word, added, total: state.get() };
      },
      { name: 'totals' },
    )
    .writeTo(fileSink(join(data, 'out'), { format: 'jsonl' }));
  return ssc;
});
await ssc.start();
await ssc.awaitTermination();
