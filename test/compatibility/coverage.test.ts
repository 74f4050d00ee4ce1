// Whatever this build can store needs a fixture. If one of these fails, record the release: see docs/formats.md.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { QueryRecord } from '@millrace/common/generated/checkpoint';
import { StoredMaster } from '@millrace/common/generated/recovery';
import { BUNDLE_FORMAT, encodeValue, KEY_HASH_VERSION } from '@millrace/serde';
import { openStore, readJournal, readSealed } from '@millrace/storage';
import * as millrace from 'millrace';
import { expect, test } from 'vitest';
import { Records } from '../../packages/cluster/src/master/records.js';
import { emptyState } from '../../packages/cluster/src/master/state.js';
import { FILE_VERSIONS } from '../../packages/storage/src/log/frames.js';
import { ROOT } from '../harness.js';
import { FOLDER, RELEASES } from './releases.js';

const filesUnder = (part) =>
  RELEASES.flatMap((release) => {
    const dir = join(FOLDER, release, part);
    return readdirSync(dir, { recursive: true }).map((name) => join(dir, name));
  })
    .filter((path) => statSync(path).isFile())
    .map((path) => ({ path, bytes: readFileSync(path), text: readFileSync(path, 'latin1') }));

const stored = filesUnder('stored');
const journals = await Promise.all(
  stored
    .filter(({ path }) => path.endsWith('/log-started'))
    .map(async ({ path }) => readJournal(await openStore(dirname(path)))),
);
const decoded = (key, codec) =>
  journals.flatMap(({ entries }) => (entries.has(key) ? codec.decode(entries.get(key)) : []));
const queries = decoded('query', QueryRecord);
const lacking = (needed, found) => needed.filter((each) => !found.includes(each));

test('each kind and version that this build writes has a fixture', async () => {
  const written = [];
  await new Records({ entries: new Map(), write: async (changes) => written.push(...changes) }).save(emptyState('c'));
  const needed = [
    ...Object.entries(FILE_VERSIONS).map(([kind, version]) => `${kind} ${version}`),
    ...[
      `chunk ${encodeValue([])[1]}`,
      `key hash ${KEY_HASH_VERSION}`,
      `master ${StoredMaster.decode(written[0].value).format}`,
      `bundle ${BUNDLE_FORMAT}`,
    ],
  ];
  const found = [
    ...stored.flatMap(({ path, bytes, text }) => [
      text.startsWith('MLRC') && `${text.slice(4, 8)} ${bytes.readUInt32LE(8)}`,
      path.endsWith('.chunk') && `chunk ${bytes[1]}`,
      `bundle ${/__millrace\.manifest = .*?\\"format\\":(\d+)/.exec(text)?.[1]}`,
    ]),
    ...queries.map(({ keyHashVersion }) => `key hash ${keyHashVersion}`),
    ...decoded('master', StoredMaster).map(({ format }) => `master ${format}`),
  ];
  expect(lacking(needed, found)).toEqual([]);
});

test('the fixtures hold each kind of log entry and file, and edits as well as whole state', async () => {
  const keys = journals.flatMap(({ entries }) => [...entries.keys()].map((key) => key.split('/')[0]));
  const kinds = [
    'query',
    'committed',
    'planned',
    'undo',
    'source',
    'state',
    'worker',
    'driver',
    'application',
    'process',
  ];
  expect(lacking(kinds, keys)).toEqual([]);
  const endings = stored.map(({ path }) => path.split('.').at(-1));
  expect(lacking(['base', 'tail', 'records', 'wal', 'manifest', 'staged', 'columns'], endings)).toEqual([]);
  const partCounts = new Set();
  for (const { path } of stored.filter(({ path }) => /\.(changes|snapshot)$/.test(path))) {
    for await (const frame of readSealed(await openStore(path), '', 'STAT')) {
      let parts = 0;
      for (let at = 0; at < frame.length; parts++) at += 4 + Buffer.from(frame).readUInt32LE(at);
      partCounts.add(`${path.split('.').at(-1)} ${parts}`);
    }
  }
  expect(lacking(['snapshot 2', 'snapshot 3', 'changes 2', 'changes 3', 'changes 4'], [...partCounts])).toEqual([]);
});

test('each stateful operator, aggregate, source and sink of the public API has a fixture', () => {
  const report = readFileSync(join(ROOT, 'api/library.md'), 'utf8');
  const namesIn = (text, pattern) => [...new Set(Array.from(text.matchAll(pattern), ([, name]) => name))];
  // An operator can be given a name if, and only if, it stores something.
  const options = /^ {4}(\w+)[<(].*\b(?:Window|ReduceWindow|State|Stateful|GroupState|Join)Options\b/gm;
  const operators = queries.flatMap(({ graph }) => graph.operators);
  expect(
    lacking(
      namesIn(report, options),
      operators.map(({ kind }) => kind),
    ),
  ).toEqual([]);
  expect(namesIn(report, options)).toEqual(expect.arrayContaining(['window', 'mapWithState', 'agg', 'fullOuterJoin']));

  const settings = operators.map((part) => part.settings).join();
  const described = namesIn(report, /^export function (\w+)[<(].*: (?:Aggregate<.*|\w+Windows);$/gm);
  expect(lacking(described, settings.match(/\w+/g))).toEqual([]);
  expect(described.filter((name) => name in millrace).length).toBeGreaterThanOrEqual(12);

  // These sinks store nothing, and these receivers only what any receiver does.
  const plain = ['consoleSink', 'memorySink', 'foreachBatchSink', 'socketSource', 'mqttSource', 'zeromqSource'];
  const used = namesIn(
    filesUnder('programs')
      .map(({ text }) => text)
      .join(),
    /(\w+(?:Source|Sink))[<(]/g,
  );
  expect(lacking(namesIn(report, /^export function (\w+(?:Source|Sink))\b/gm), [...used, ...plain])).toEqual([]);
});

test("no fixture holds a machine's path, or the name of a module inside the engine", () => {
  const telling = /\/(?:tmp|home|root|work|Users|usr|var)\/|millrace:(?:dataflow|streaming|connectors)/;
  expect(stored.filter(({ text }) => telling.test(text)).map(({ path }) => path)).toEqual([]);
});
