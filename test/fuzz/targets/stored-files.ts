// The files of a checkpoint and of a sink, written by the product and read back from a real folder.
import { ok } from 'node:assert';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Config } from '@millrace/common';
import { encodeRecords, encodeValue } from '@millrace/serde';
import { openStore, writeSealed } from '@millrace/storage';
import type { ConnectorContext } from '@millrace/streaming';
import { Manifests } from '../../../packages/connectors/src/files/manifests.js';
import { readStoredFile } from '../../../packages/dataflow/src/operators/stored.js';
import { Checkpoint } from '../../../packages/streaming/src/checkpoint/checkpoint.js';
import { readStored } from '../../../packages/streaming/src/checkpoint/records.js';
import { decodeBlock, encodeBlock } from '../../../packages/streaming/src/receivers/block-format.js';
import type { LogPlace } from '../../../packages/streaming/src/receivers/messages.js';
import { readLoggedBlock, WriteAheadLog } from '../../../packages/streaming/src/receivers/write-ahead-log.js';
import { KeyedState } from '../../../packages/streaming/src/state/keyed-state.js';
import { edit } from '../../../packages/streaming/src/state/list-edits.js';
import { restore, writeChanges, writeSnapshot } from '../../../packages/streaming/src/state/state-files.js';
import { mutate, mutateText } from '../mutate.js';
import type { Random } from '../random.js';
import { attempt, type Case, collect, originalOrRefused, REFUSED, same, type Target } from '../target.js';
import { type Damage, fileOf, framed, insideChunk, insideFrame, insideParts, soundFrames } from './layers.js';
import { anyRecords, anyValue } from './values.js';

interface StoredFile<T> {
  readonly path: string;
  readonly read: () => Promise<T>;
  readonly expected: T;
  /** For the data of a frame. */
  readonly damage: Damage;
  /** Throws unless what was read from a frame with a mended checksum is safe to act on. */
  readonly checkShape?: (value: T) => void;
}

/** No checksum covers a frame's place, so whole frames that were dropped, repeated or swapped are beyond the format. */
function isRearranged(input: Buffer, original: Buffer): boolean {
  const before = soundFrames(original);
  return soundFrames(input).some((data, index) => !before[index]?.equals(data));
}

function casesOf<T>({ path, read, expected, damage, checkShape }: StoredFile<T>): (random: Random) => Case {
  const original = readFileSync(path);
  return (random) => {
    const isMended = random.oneIn(2);
    const input = isMended ? insideFrame(random, original, damage) : mutate(random, original);
    async function check() {
      writeFileSync(path, input);
      const value = await attempt(path, read);
      const isWhole = input.equals(original);
      if (isWhole || !(isMended || isRearranged(input, original))) return originalOrRefused(value, expected, isWhole);
      if (value !== REFUSED) checkShape?.(value);
      return value;
    }
    return { input, check };
  };
}

export const commitLog: Target = async (random, dir) => {
  const store = await openStore(dir);
  const graph = {
    batchIntervalMs: 100,
    sources: [{ name: 'in', kind: 'k', settings: '', named: true }],
    operators: [],
  };
  const checkpoint = await Checkpoint.open({ store, graph, config: new Config(), zeroTimeMs: 5 });
  const ledger = await checkpoint.ledger('source', 'in');
  /** What the log says after each of its frames. */
  const states = [await readStored(store)];
  for (let id = 0; id < 4; id++) {
    const inputs = { in: { end: encodeValue(id), records: id } };
    const batch = { id, timeMs: 100 * id, inputs, attempts: 1, final: false };
    ledger.set(`file${id}`, random.bytes(300 + random.below(900)));
    for (const step of ['logPlan', 'logCommit'] as const) {
      await checkpoint[step](batch);
      states.push(await readStored(store));
    }
  }
  await checkpoint.close();
  const path = join(dir, 'log', readdirSync(join(dir, 'log'))[0] ?? '');
  const longest = readFileSync(path);
  return (random) => {
    const isMended = random.oneIn(3);
    // The rules for a torn tail depend on how near to the end the damage is.
    const frames = soundFrames(longest).slice(0, 1 + random.below(states.length));
    const original = fileOf(longest, frames);
    const input = isMended ? insideFrame(random, original, mutate) : mutate(random, original);
    async function check() {
      writeFileSync(path, input);
      const stored = await attempt(join(dir, 'log'), () => readStored(store));
      if (isMended || isRearranged(input, original)) return stored;
      const sound = soundFrames(input);
      const isCutShort = sound.length > 0 && original.subarray(0, input.length).equals(input);
      if (stored === REFUSED && !isCutShort) return stored;
      const rest = input.subarray(fileOf(original, sound).length);
      const survivor = frames.slice(sound.length).some((data) => rest.includes(framed(data)));
      ok(!survivor, 'Damage before a sound frame was taken for a torn tail.');
      return same(stored, states[sound.length - 1]);
    }
    return { input, check };
  };
};

export const writeAheadLog: Target = async (random, dir) => {
  const log = new WriteAheadLog(await openStore(dir), 'log');
  const blocks = [anyRecords(random), anyRecords(random)];
  const places: LogPlace[] = [];
  for (const records of blocks) {
    const encoded = { form: 'records', bytes: encodeRecords(records), records: records.length } as const;
    places.push(await log.append(encodeBlock([encoded, { form: 'lines', bytes: Buffer.from('a\né\n'), records: 2 }])));
  }
  await log.close();
  const path = join(dir, places[0]?.file ?? '');
  const expected = blocks.flatMap((records) => [...records, 'a', 'é']);
  async function read(): Promise<unknown[]> {
    // The commit log would hold the place of a block whose damage came before it was written.
    const lengths = soundFrames(readFileSync(path)).map((data) => framed(data).length);
    const records: unknown[] = [];
    let start = places[0]?.start ?? 0;
    for (const [index, place] of places.entries()) {
      const end = start + (lengths[index] ?? place.end - place.start);
      const block = await readLoggedBlock(dir, { ...place, start, end });
      for await (const chunk of decodeBlock(block, path)) records.push(...chunk.records);
      start = end;
    }
    return records;
  }
  return casesOf({ path, read, expected, damage: insideParts });
};

export const stateFiles: Target = async (random, dir) => {
  const store = await openStore(dir);
  const model = new Map<unknown, { value: unknown; deadline: number }>();
  const state = new KeyedState<unknown, unknown>();
  const put = (key: unknown, value: unknown): void => {
    const deadline = random.below(1000);
    state.set(state.slot(key), value);
    state.setDeadline(state.slot(key), deadline);
    model.set(key, { value, deadline });
  };
  const list = Array.from({ length: 20 }, (_, index) => index);
  put('list', list);
  for (let key = 0; key < 10; key++) put(key, anyValue(random, 1) ?? null);
  state.settle();
  await writeSnapshot(store, 'snapshot', state);
  put('new', [1]);
  state.set(state.slot(3), undefined);
  model.delete(3);
  edit(list, 2, 1, [-1, -2], state.logOf(state.find('list'), list.length));
  await writeChanges(store, 'changes', state);

  async function read() {
    const found = await restore(store, ['snapshot', 'changes'], undefined);
    const entry = (at: number) => [found.keyAt(at), { value: found.get(at), deadline: found.deadlineAt(at) }] as const;
    return new Map(Array.from({ length: found.size }, (_, at) => entry(at)));
  }
  const checkShape = (entries: typeof model): void =>
    ok(
      [...entries.values()].every(({ deadline }) => typeof deadline === 'number'),
      'A deadline is no number.',
    );
  return casesOf({ path: join(dir, 'changes'), read, expected: model, damage: insideParts, checkShape });
};

export const storedRecords: Target = async (random, dir) => {
  const expected = [anyRecords(random), anyRecords(random), anyRecords(random)];
  const frames = expected.map((records) => encodeRecords(records));
  await writeSealed(await openStore(dir), 'pane', 'RECS', frames);
  const read = async () => (await collect(readStoredFile<unknown>(dir, 'pane'))).map(({ records }) => [...records]);
  return casesOf({ path: join(dir, 'pane'), read, expected, damage: insideChunk });
};

const JSON_WORDS = ['null', '[', ']', '{', '}', '"', ',', ':', '1', '[]', '{}', '../', '"files":1,', ',"time":"x"'];

export const manifests: Target = async (_, dir) => {
  const own = new Manifests(await openStore(dir), { queryId: 'q', hasCheckpoint: true } as ConnectorContext);
  const expected = { time: 100, epoch: 2, sink: 'out', files: [{ staged: '_q-0.staged', published: 'part-0.txt' }] };
  await own.create(0, expected);
  await own.fixColumns(['a', 'b']);
  const damage: Damage = (random, data) =>
    Buffer.from(random.oneIn(20) ? random.pick(JSON_WORDS) : mutateText(random, String(data), JSON_WORDS));
  const areStrings = (items: unknown[]): boolean => items.every((item) => typeof item === 'string');
  const makers = [
    casesOf({
      ...{ path: own.store.locate(`${own.prefix(0)}.manifest`), read: () => own.read(0), expected, damage },
      checkShape({ time, epoch, files }) {
        ok(typeof time === 'number' && typeof epoch === 'number', 'A number is missing.');
        ok(areStrings(files.flatMap(({ staged, published }) => [staged, published])), 'A name is missing.');
      },
    }),
    casesOf({
      ...{ path: own.store.locate('_q.columns'), read: () => own.columns(), expected: ['a', 'b'], damage },
      checkShape: (columns) => ok(Array.isArray(columns) && areStrings(columns), 'The columns are no list of names.'),
    }),
  ];
  return (random) => random.pick(makers)(random);
};
