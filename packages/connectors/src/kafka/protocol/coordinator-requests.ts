// The requests that go to the coordinator of a group or of a transactional id.
import { check, codeOf } from './errors.js';
import { type Address, nameOf, readByTopic, type TopicPartition, writeByTopic } from './log-requests.js';
import type { Reader, Request, Writer } from './wire.js';

export type CoordinatorKind = 'group' | 'transaction';

export interface ProducerId {
  readonly transactionalId: string;
  readonly id: bigint;
  readonly epoch: number;
}

export interface GroupOffset extends TopicPartition {
  readonly offset: number;
  readonly note: string;
}

function writeProducer(out: Writer, { id, epoch }: ProducerId): Writer {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigInt64BE(id);
  return out.raw(bytes).int16(epoch);
}

const checkEach = (answer: Reader, what: string): unknown =>
  readByTopic(answer.skip(4), (where) => check(answer.int16(), `${what}, for ${nameOf(where)}`));

export const findCoordinator = (kind: CoordinatorKind, key: string): Request<Address> => ({
  name: 'FindCoordinator',
  key: 10,
  versions: [2, 1],
  write: (out) => out.string(key).int8(kind === 'group' ? 0 : 1),
  read(answer) {
    check(answer.skip(4).int16(), `find the coordinator of the ${kind} '${key}'`);
    answer.string();
    return { host: answer.skip(4).string(), port: answer.port() };
  },
});

/** Commits as a consumer that is no member of the group. */
export const commitOffsets = (group: string, offsets: readonly GroupOffset[]): Request<unknown> => ({
  name: 'OffsetCommit',
  key: 8,
  versions: [5, 3],
  write(out, version) {
    out.string(group).int32(-1).string('');
    if (version < 5) out.int64(-1);
    writeByTopic(out, offsets, ({ offset, note }) => out.int64(offset).string(note));
  },
  read: (answer) => checkEach(answer, `commit an offset to the group '${group}'`),
});

/** The note beside a group's offset, or ''. It is refused while a transaction that may change it is unfinished. */
export const fetchStableNote = (group: string, where: TopicPartition): Request<string> => ({
  name: 'OffsetFetch',
  key: 9,
  versions: [7],
  flexibleFrom: 6,
  write: (out) =>
    out
      .string(group)
      .structs([where], () => out.string(where.topic).array([where.partition], out.int32))
      .int8(1),
  read(answer) {
    const what = `read the offsets of the group '${group}'`;
    const [note = ''] = readByTopic(answer.skip(4), () => {
      const text = answer.skip(12).string();
      check(answer.int16(), what);
      return text;
    });
    check(answer.int16(), what);
    return note;
  },
});

/** Fences every earlier producer with this id. It succeeds only once their last transaction has ended either way. */
export const initProducer = (transactionalId: string, timeoutMs: number): Request<ProducerId> => ({
  name: 'InitProducerId',
  key: 22,
  versions: [1],
  write: (out) => out.string(transactionalId).int32(timeoutMs),
  read(answer) {
    check(answer.skip(4).int16(), `start the producer '${transactionalId}'`);
    return { transactionalId, id: answer.id(), epoch: answer.int16() };
  },
});

export const addPartitions = (producer: ProducerId, partitions: readonly TopicPartition[]): Request<unknown> => ({
  name: 'AddPartitionsToTxn',
  key: 24,
  versions: [1],
  write: (out) => writeByTopic(writeProducer(out.string(producer.transactionalId), producer), partitions, () => {}),
  read(answer) {
    // One partition's error makes the others "not attempted", which must not hide it.
    const codes = readByTopic(answer.skip(4), (where) => ({ where, code: answer.int16() }));
    const notAttempted = ({ code }: { code: number }): number => Number(code === codeOf('OPERATION_NOT_ATTEMPTED'));
    codes.sort((a, b) => notAttempted(a) - notAttempted(b));
    for (const { where, code } of codes) check(code, `add ${nameOf(where)} to a transaction`);
  },
});

export const addGroup = (producer: ProducerId, group: string): Request<void> => ({
  name: 'AddOffsetsToTxn',
  key: 25,
  versions: [1],
  write: (out) => writeProducer(out.string(producer.transactionalId), producer).string(group),
  read: (answer) => check(answer.skip(4).int16(), `add the group '${group}' to a transaction`),
});

export const commitInTransaction = (producer: ProducerId, group: string, entry: GroupOffset): Request<unknown> => ({
  name: 'TxnOffsetCommit',
  key: 28,
  versions: [1],
  write(out) {
    writeProducer(out.string(producer.transactionalId).string(group), producer);
    writeByTopic(out, [entry], ({ offset, note }) => out.int64(offset).string(note));
  },
  read: (answer) => checkEach(answer, `commit an offset to the group '${group}'`),
});

export const endTransaction = (producer: ProducerId, outcome: 'commit' | 'abort'): Request<void> => ({
  name: 'EndTxn',
  key: 26,
  versions: [1],
  write: (out) => writeProducer(out.string(producer.transactionalId), producer).int8(outcome === 'commit' ? 1 : 0),
  read: (answer) => check(answer.skip(4).int16(), `${outcome} a transaction of '${producer.transactionalId}'`),
});
