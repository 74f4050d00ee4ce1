// Holds keyed state, and changes some of it in every batch: recovery.ts <folder> <keys>
import { strictEqual } from 'node:assert';
import { join } from 'node:path';
import { type Source, type State, StreamingContext } from 'millrace';
import { noteProgress } from '../../test/chaos/progress.js';

const [dir = '', keyCount] = process.argv.slice(2);
const keys = Number(keyCount);
const RECORDS_PER_BATCH = 1000;

/** The first batch makes every key, and the later ones go round them. */
const numbers: Source<number, number, [number, number]> = {
  kind: 'numbers',
  open: () => ({
    advance: async (start) => ({ offset: start === undefined ? keys : start + RECORDS_PER_BATCH }),
    splits: async (start = 0, end) => [[start, end]],
  }),
  read: ([start, end]) => [{ records: Array.from({ length: end - start }, (_, index) => start + index) }],
};

const ssc = await StreamingContext.getOrCreate(join(dir, 'checkpoint'), () => {
  const ssc = new StreamingContext({ name: 'recovery', batchInterval: '100ms' });
  ssc
    .stream(numbers)
    .map((n) => [`user-${n % keys}`, n])
    .mapWithState((_, n = 0, state: State<number>) => {
      const before = state.getOption() ?? 0;
      state.update(before + 1);
      return before === Math.floor(n / keys) ? undefined : n;
    })
    // A batch commits only on state that was restored exactly.
    .foreachRDD(async (wrong) => strictEqual(await wrong.count(), 0));
  return ssc;
});
ssc.addStreamingListener(noteProgress(join(dir, 'progress.jsonl')));
await ssc.start();
await ssc.awaitTermination();
