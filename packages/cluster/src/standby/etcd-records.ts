// The master's records in etcd, each under `records/<key>`.
import { type RecordChange, type RecordStore, Records } from '../master/records.js';
import type { ClusterState } from '../master/state.js';
import type { Etcd } from './etcd.js';
import type { Leadership } from './leadership.js';

const FOLDER = 'records/';
const TERM_KEY = 'term';

/** A term is above all before it. The clock keeps that true after etcd is restored from a backup, or starts empty. */
export async function beginTerm(etcd: Etcd, leadership: Leadership): Promise<number> {
  const last = Number((await etcd.get(TERM_KEY))?.value.toString()) || 0;
  const term = Math.max(last + 1, Date.now());
  await leadership.write([{ request_put: { key: etcd.key(TERM_KEY), value: Buffer.from(String(term)) } }]);
  return term;
}

/** No earlier leader can write once `leadership` exists, so what is read here is final. */
export async function openEtcdRecords(etcd: Etcd, leadership: Leadership): Promise<RecordStore> {
  const entries = await etcd.list(FOLDER);
  const held = new Map(entries);
  // A new leader saves every record once, which would be more than one request can carry.
  const isNews = ({ key, value }: RecordChange): boolean => {
    const before = held.get(key);
    if (value) held.set(key, value);
    else held.delete(key);
    return !value || !before || Buffer.compare(value, before) !== 0;
  };
  return {
    entries,
    write: (changes) =>
      leadership.write(
        changes.filter(isNews).map(({ key: name, value }) => {
          const key = etcd.key(FOLDER + name);
          return value ? { request_put: { key, value: Buffer.from(value) } } : { request_delete_range: { key } };
        }),
      ),
    check: async () => leadership.check(),
    close: async () => {},
  };
}

/** For a standby: the drivers and applications, without their processes. */
export async function readJobs(etcd: Etcd): Promise<ClusterState | undefined> {
  return Records.decode(await etcd.list(FOLDER, ['master', 'driver/', 'application/']));
}
