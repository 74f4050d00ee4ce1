// Word count as one would write it with no engine: one thread, no checkpoint, and nothing flushed to disk.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { servePasses } from './passes.js';
import { words } from './words.js';

await servePasses(async ({ input, filesPerBatch, batches, untimed }, { output }) => {
  const files = readdirSync(input).sort();
  const totals = new Map<string, number>();
  mkdirSync(output);
  let start = 0;
  for (let batch = 0; batch < batches; batch++) {
    if (batch === untimed) start = performance.now();
    const counts = new Map<string, number>();
    for (const file of files.slice(batch * filesPerBatch, (batch + 1) * filesPerBatch)) {
      for (const line of readFileSync(join(input, file), 'utf8').trimEnd().split('\n')) {
        for (const word of words(line)) counts.set(word, (counts.get(word) ?? 0) + 1);
      }
    }
    let changed = '';
    for (const [word, count] of counts) {
      const total = (totals.get(word) ?? 0) + count;
      totals.set(word, total);
      changed += `${word},${total}\n`;
    }
    writeFileSync(join(output, `${batch}.txt`), changed);
  }
  return { ms: performance.now() - start, batches: batches - untimed };
});
