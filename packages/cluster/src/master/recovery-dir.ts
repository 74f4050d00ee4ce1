// A master's records and uploads in a folder: `--recovery-dir`.
import { randomUUID } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { errorCode, errorMessage, MillraceError } from '@millrace/common';
import { Epoch, Journal, openStore, readJournal, type Store } from '@millrace/storage';
import { ArtifactStore } from '../artifacts/store.js';
import { type RecordStore, Records } from './records.js';
import { artifactsInUse, type ClusterState, emptyState } from './state.js';

/** The journal's own errors speak of drivers and checkpoints. */
function explain(error: unknown, dir: string): MillraceError {
  const code = errorCode(error) ?? 'STORE_FAILED';
  if (code === 'FENCED') {
    return new MillraceError(code, `Another master has taken over ${dir}, or the folder was removed.`, {
      hint: 'A recovery folder serves one master at a time.',
    });
  }
  return new MillraceError(code, `The master cannot keep its records in ${dir}: ${errorMessage(error)}`, {
    hint: 'Running jobs go on. Mend the folder and start the master again. Given an empty folder, it adopts what runs.',
  });
}

/** Records hold each job's settings and arguments, and uploads its code and files. A folder that exists keeps its mode. */
async function ownFolder(root: Store, name: string): Promise<Store> {
  const folder = root.child(name);
  if (folder.isRemote) return folder;
  try {
    await mkdir(root.location, { recursive: true });
    await mkdir(folder.location, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw explain(error, root.location);
  }
  return folder;
}

async function takeOver(store: Store, rethrow: (error: unknown) => never): Promise<RecordStore> {
  const epoch = await Epoch.claim(store, (await readJournal(store))?.epoch);
  const entries = (await readJournal(store))?.entries ?? new Map<string, Uint8Array>();
  const journal = new Journal(store, epoch, entries);
  return {
    entries: new Map(entries),
    write: (changes) => journal.write(changes).catch(rethrow),
    check: () => epoch.check().catch(rethrow),
    close: () => journal.close(),
  };
}

/** Done only at the start, when no upload can be waiting for its submit. */
async function removeUnused(uploads: Store, state: ClusterState): Promise<void> {
  const needed = new Set(artifactsInUse(state).map(({ hash }) => hash));
  const unused = (await uploads.names('')).filter((name) => /^[0-9a-f]{64}$/.test(name) && !needed.has(name));
  for (const name of unused) await uploads.remove(name);
  await uploads.removeUnfinished?.('', Date.now());
}

/** Fences the master that had the folder, and reads what it left. */
export async function openRecoveryDir(
  dir: string,
): Promise<{ state: ClusterState; records: Records; artifacts: ArtifactStore }> {
  const root = await openStore(dir);
  const rethrow = (error: unknown): never => {
    throw explain(error, root.location);
  };
  const records = new Records(await takeOver(await ownFolder(root, 'records'), rethrow).catch(rethrow));
  const state = records.restore() ?? emptyState(randomUUID());
  const uploads = await ownFolder(root, 'uploads');
  await removeUnused(uploads, state).catch(rethrow);
  return { state, records, artifacts: new ArtifactStore(uploads.location, uploads) };
}

/** For a master whose records are in etcd. */
export async function openUploads(dir: string): Promise<ArtifactStore> {
  const uploads = await ownFolder(await openStore(dir), 'uploads');
  return new ArtifactStore(uploads.location, uploads);
}
