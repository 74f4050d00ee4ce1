import { estimateSize } from '@millrace/serde';
import type { Flow } from '../task/flow.js';
import type { Task } from '../task/task.js';
import { type Page, SpillFile } from './spill-file.js';

function* replay<T>(held: T[], file: SpillFile, pages: readonly Page[]): Generator<T> {
  yield* held.splice(0);
  for (const page of pages) yield* file.read<[T[]]>(page)[0];
  file.close();
}

/**
 * A partition as a synchronous iterator. Its input arrives asynchronously, so all of it is read first: what does not
 * fit in memory waits on disk.
 */
export async function wholePartition<T>(flow: Flow<T>, task: Task): Promise<IterableIterator<T>> {
  const held: T[] = [];
  const file = new SpillFile(task);
  const pages: Page[] = [];
  let bytes = 0;
  for await (const { records } of flow.chunks()) {
    bytes += estimateSize(records);
    if (bytes <= task.host.spillBytes) for (const record of records) held.push(record);
    else for (const page of file.write([records])) pages.push(page);
  }
  if (pages.length === 0) return held.values();
  // With no `return`, it outlives a loop that breaks off, as an array's iterator does.
  const records = replay(held, file, pages);
  const next = (): IteratorResult<T> => records.next();
  return Object.assign(Object.create(Object.getPrototypeOf(Object.getPrototypeOf(held.values()))), { next });
}
