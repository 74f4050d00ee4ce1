// Each attempt writes a file of its own in a hidden folder. The driver then gives the chosen ones their names.
import { checkOutlastsDriver, MillraceError } from '@millrace/common';
import { openStore, printLines, type Store, textLine } from '@millrace/storage';
import type { Lineage } from '../lineage.js';
import { type ConsumerInput, call } from '../node.js';
import { uniqueName } from './checkpoints.js';

const SUCCESS = '_SUCCESS';
const PART = /^part-\d{5}$/;
const STAGING = /^_temporary-[\da-f]{16}$/;
/** Each rename waits for the disk, and those that run together share the wait. */
const RENAMES_AT_ONCE = 32;

const partName = (partition: number): string => `part-${String(partition).padStart(5, '0')}`;

export async function saveTask<T>(staging: string, { flow, task }: ConsumerInput<T>): Promise<string> {
  async function* chunks(): AsyncGenerator<readonly T[]> {
    for await (const { records } of flow.chunks()) yield records;
  }
  const file = `attempt-${task.id}`;
  await (await openStore(staging)).write(file, printLines(chunks(), { print: textLine }));
  return file;
}

async function checkTarget(store: Store, overwrite: boolean): Promise<void> {
  if (((await store.stat(''))?.kind ?? 'directory') !== 'directory')
    throw new MillraceError('OUTPUT_EXISTS', `saveAsTextFile needs a folder, and ${store.location} is a file.`);
  if (overwrite || (await store.names('')).every((name) => STAGING.test(name))) return;
  throw new MillraceError('OUTPUT_EXISTS', `saveAsTextFile will not write to ${store.location}, which is not empty.`, {
    hint: 'Name another folder, or pass { overwrite: true } to replace an earlier save.',
  });
}

/** `_SUCCESS` is absent for as long as the parts could be a mix of two saves. */
async function publish(store: Store, staged: readonly string[]): Promise<void> {
  const earlier = await store.names('');
  await store.remove(SUCCESS);
  for (const name of earlier) if (PART.test(name)) await store.remove(name);
  for (let start = 0; start < staged.length; start += RENAMES_AT_ONCE) {
    const files = staged.slice(start, start + RENAMES_AT_ONCE);
    await Promise.all(files.map((file, index) => store.rename(file, partName(start + index))));
  }
  for (const name of earlier) if (STAGING.test(name)) await store.remove(name);
  await store.write(SUCCESS, new Uint8Array());
}

/** An earlier save stays whole until every task has succeeded, so it may also be the input. */
export async function saveAsTextFile<T>(lineage: Lineage<T>, dir: string, overwrite: boolean): Promise<void> {
  const store = await openStore(dir);
  checkOutlastsDriver(store.location, 'The output folder');
  await checkTarget(store, overwrite);
  const staging = `_temporary-${uniqueName()}`;
  try {
    const files = await lineage.run('saveAsTextFile', call(saveTask<T>, store.locate(staging)));
    await checkTarget(store, overwrite);
    await publish(
      store,
      files.map((file) => `${staging}/${file}`),
    );
  } catch (error) {
    // A task that is being stopped may still be writing there. The next save removes what it leaves.
    await store.remove(staging).catch(() => {});
    throw error;
  }
}
