// What the master's fixtures hold as a bundle: running totals of words, under $FIXTURE/NAME.
// With `stuck`, it is the new code of an upgrade that has dropped the totals, and never commits.
import { readFileSync } from 'node:fs';
import { Context, fileSink, fileSource, type GroupState, rateSource, submittedFile } from 'millrace';
import { never, Tally } from './common.js';

class Splitter {
  readonly ignored = readFileSync(submittedFile('ignored.txt'), 'utf8').trim();

  splitter() {
    return (line: string): string[] => line.split(' ').filter((word) => word !== this.ignored);
  }
}

export async function main([name, stuck]: string[]): Promise<void> {
  const dir = `${process.env.FIXTURE}/${name}`;
  const context = new Context();
  const lines = context.readStream(fileSource(`${dir}/input`), { name: 'lines' });
  const query = await (stuck ? lines.union(context.readStream(rateSource()).mapAsync(never)) : lines)
    .flatMap(new Splitter().splitter())
    .groupBy((word) => word)
    .flatMapGroupsWithState(
      (word, rows, state: GroupState<Tally>) => {
        state.update((state.getOption() ?? new Tally()).add(rows.length));
        return [`${word} ${state.get().total}`];
      },
      { name: stuck ? 'renamed' : 'totals' },
    )
    .writeStream(fileSink(`${dir}/output`), { checkpoint: `${dir}/checkpoint` });
  await query.awaitTermination();
}
