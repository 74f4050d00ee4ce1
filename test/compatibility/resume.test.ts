// This build must go on from what every release has stored.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeValue, hashKey } from '@millrace/serde';
import { fileSource } from 'millrace';
import { kafkaSource } from 'millrace/kafka';
import { describe, expect, test } from 'vitest';
import { copyOf, FOLDER, RELEASES, resume, resumeCluster } from './releases.js';

describe.each(RELEASES)('from %s', { timeout: 120_000 }, (release) => {
  async function expectResumed(cores, only = undefined) {
    const { CHECKS } = await import(`./${release}/oracle.ts`);
    const names = only ?? Object.keys(CHECKS);
    const results = await resume(release, copyOf(release, names), names, cores);
    for (const name of names) CHECKS[name](results[name]);
  }

  test('checkpoints, write-ahead logs and manifests resume to the right answer', () => expectResumed(2));

  test('state and panes do so at another parallelism', () => expectResumed(1, ['dstreams']));

  test('chunks decode, and keys hash, as they did', async () => {
    const { KEYS, VALUES } = await import(`./${release}/programs/inputs.ts`);
    const read = (name) => readFileSync(join(FOLDER, release, 'stored/chunks', name));
    expect(await decodeValue(read('values.chunk'))).toStrictEqual(VALUES);
    expect(KEYS.map((key) => hashKey(key))).toEqual(JSON.parse(read('hashes.json')));
  });

  test("a master runs its folder's bundles again, and rolls an unproven upgrade back", async () => {
    const drivers = await resumeCluster(join(copyOf(release, ['master']), 'master'), ['running', 'upgrading']);
    expect(drivers).toMatchObject({
      stopped: { state: 'FINISHED', attempts: 1 },
      running: { state: 'RUNNING', attempts: 2, supervised: true },
      upgrading: { state: 'RUNNING', upgrade: { phase: expect.stringMatching(/^ROLL(ING|ED)_BACK$/) } },
    });
  });
});

// The fixtures' file sources have names, since they move. One with no name is known by this text alone.
test('sources keep the identities that checkpoints compare', () => {
  const topics = (topics) => kafkaSource({ brokers: 'broker:9092', topics }).identity;
  expect([
    fileSource('/data/in/').identity,
    fileSource('file:///data/*.log').identity,
    fileSource('s3://a/b').identity,
  ]).toEqual(['/data/in', '/data/*.log', 's3://a/b']);
  expect([topics(['b', 'a']), topics(/^a.*/i)]).toEqual(['a,b', '/^a.*/i']);
});
