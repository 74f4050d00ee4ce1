import { CHUNK_RECORDS, type Chunk, operatorFailed } from '@millrace/dataflow';

/** Calls `emit` for each item, and yields what it pushes in chunks. An exception is charged to the operator. */
export function* emitEach<Item>(
  operator: string,
  items: Iterable<Item>,
  emit: (item: Item, out: unknown[]) => void,
): Generator<Chunk<unknown>> {
  let records: unknown[] = [];
  for (const item of items) {
    try {
      emit(item, records);
    } catch (error) {
      throw operatorFailed(error, operator);
    }
    if (records.length < CHUNK_RECORDS) continue;
    yield { records };
    records = [];
  }
  if (records.length > 0) yield { records };
}
