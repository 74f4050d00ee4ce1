// Values as bytes: chunks of records, closures, and the master's records.

import { ApplicationSpec, DriverSpec, WorkerSpec } from '@millrace/common/generated/cluster';
import {
  StoredApplication,
  StoredDriver,
  StoredMaster,
  StoredProcess,
  StoredWorker,
} from '@millrace/common/generated/recovery';
import { decodeRecords, encodeRecords, loadClosure, serializeClosure } from '@millrace/serde';
import { Records } from '../../../packages/cluster/src/master/records.js';
import { mutate } from '../mutate.js';
import { attempt, originalOrRefused, REFUSED, same, type Target } from '../target.js';
import { insideChunk, withOneChanged } from './layers.js';
import { anyRecords } from './values.js';

/** An instance's properties are defined on whatever built-in its bytes name. */
class Tagged extends Array<number> {
  label = 'tagged';
}

export const recordChunks: Target = async () => (random) => {
  const records = [...anyRecords(random), ...(random.oneIn(4) ? [Tagged.of(1, 2)] : [])];
  const original = Buffer.from(encodeRecords(records));
  const isMended = !random.oneIn(4);
  const input = (isMended ? insideChunk : mutate)(random, original);
  async function check() {
    const decoded = await attempt('records', () => decodeRecords(input));
    const isWhole = input.equals(original);
    return isMended && !isWhole ? decoded : originalOrRefused(decoded, records, isWhole);
  }
  return { input, check };
};

/** Its checksum is never mended: what lies behind it is code, and any change to that is another program. */
export const closures: Target = async (random) => {
  const samples = Array.from({ length: 8 }, (_, index) => {
    const captured = { words: random.list(5, String), factor: index, table: new Map([['a', 5n]]) };
    const closure = (x: number) => [x * captured.factor, captured.words, captured.table];
    return { original: serializeClosure(closure).bytes, expected: closure(7) };
  });
  return (random) => {
    const { original, expected } = random.pick(samples);
    const input = mutate(random, original);
    const call = async () => ((await loadClosure(input))([]) as (x: number) => unknown)(7);
    return {
      input,
      check: async () => originalOrRefused(await attempt('code', call), expected, input.equals(original)),
    };
  };
};

function masterEntries(): [string, Uint8Array][] {
  const blank = <T>(codec: { decode(bytes: Uint8Array): T }): T => codec.decode(new Uint8Array());
  const program = { bundle: undefined, files: [] };
  const worker = { spec: { ...blank(WorkerSpec), id: 'w', address: 'host:1', cores: 2, memoryBytes: 2 ** 30 } };
  const driverSpec = { ...blank(DriverSpec), name: 'job', program, conf: { key: 'value' }, args: ['a'] };
  const driver = { ...blank(StoredDriver), id: 'd', spec: driverSpec, failedAt: [1, 2] };
  const application = { ...blank(StoredApplication), id: 'a', spec: { ...blank(ApplicationSpec), program } };
  const process = { ...blank(StoredProcess), workerId: 'w', cores: 1, started: { pid: 5, at: 9 } };
  const executor = { appId: 'a', executorId: '0', round: 0 };
  return [
    ['master', StoredMaster.encode({ format: 1, clusterId: 'cluster' }).finish()],
    ['worker/w', StoredWorker.encode(worker).finish()],
    ['driver/d', StoredDriver.encode(driver).finish()],
    ['application/a', StoredApplication.encode(application).finish()],
    ['process/d.1', StoredProcess.encode({ ...process, id: 'd.1', driver: { driverId: 'd', attempt: 1 } }).finish()],
    ['process/a.0', StoredProcess.encode({ ...process, id: 'a.0', executor }).finish()],
  ];
}

/** In a folder, the journal's checksums come first. In etcd, these bytes are all that there is. */
export const masterRecords: Target = async () => {
  const entries = masterEntries();
  return (random) => {
    let input: Buffer = Buffer.alloc(0);
    let isWhole = true;
    const changed = withOneChanged(random, entries, ([key, original]): [string, Uint8Array] => {
      input = mutate(random, original);
      isWhole = input.equals(original);
      return [key, input];
    });
    async function check() {
      const state = await attempt("master's record", () => Records.decode(new Map(changed)));
      if (!isWhole) return state;
      const processes = state === REFUSED ? undefined : state?.workers.get('w')?.processes;
      return same([...(processes?.keys() ?? [])].sort(), ['a.0', 'd.1']);
    }
    return { input, check };
  };
};
