import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runMillrace, startMillrace, tempDir, until } from './harness.js';

/** Counts numbers by their last digit until the file `poison` is there, and then fails on a received record. */
const PROGRAM = `
import { existsSync } from 'node:fs';
import { Receiver, StreamingContext, rateSource } from 'millrace';
class Ticks extends Receiver<number> {
  async onStart(signal: AbortSignal) {
    while (!signal.aborted) await this.store([1]).then(() => new Promise((done) => setTimeout(done, 10)));
  }
}
const conf = { 'streaming.receiver.writeAheadLog.enable': 'true' };
const ssc = new StreamingContext({ batchInterval: '20ms', conf }).checkpoint('cp');
ssc.stream(rateSource({ rowsPerSecond: 1000 }))
  .map(({ value }) => [value % 10, 1])
  .updateStateByKey<number>((ones, total = 0) => total + ones.length, { name: 'totals' })
  .checkpoint('20ms')
  .foreachRDD(async (rdd) => console.log('keys', await rdd.count()));
ssc.stream(new Ticks(), { name: 'ticks' }).foreachRDD(async (rdd) => {
  if ((await rdd.count()) > 0 && existsSync('poison')) throw new Error('poisoned');
});
await ssc.start();
await ssc.awaitTermination();
`;

const contents = (dir) =>
  readdirSync(dir, { recursive: true })
    .sort()
    .map((name) => {
      const { size, mtimeMs } = statSync(join(dir, name));
      return [name, size, mtimeMs];
    });

test('inspect reports on a running, a failed and a damaged checkpoint, and changes nothing', async () => {
  const cwd = tempDir({ 'app.ts': PROGRAM });
  const inspect = (...args) => runMillrace(['checkpoint', 'inspect', ...args], { cwd });
  const submit = () => startMillrace(['submit', '--master', 'local[2]', 'app.ts'], { cwd });
  const running = submit();
  await until(
    () => running.stdout.includes('keys 10'),
    () => running.stderr,
  );
  for (const live of await Promise.all([inspect('cp'), inspect('cp'), inspect('cp')])) {
    expect(live).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/all sound[\s\S]*totals +updateStateByKey +\d+/),
    });
  }
  writeFileSync(join(cwd, 'poison'), '');
  expect([await running.exited, await submit().exited]).toEqual([1, 1]);

  const before = contents(join(cwd, 'cp'));
  const report = JSON.parse((await inspect('cp', '--json')).stdout);
  expect(contents(join(cwd, 'cp'))).toEqual(before);
  expect(report).toMatchObject({
    epoch: 2,
    batchIntervalMs: 20,
    unfinished: { id: report.committed.id + 1, attempts: 2 },
    sources: [{ kind: 'rateSource', committedOffset: { end: expect.any(Number) } }, { name: 'ticks' }],
    operators: [{ name: 'totals', keys: 10 }],
    problems: [],
  });
  expect(report.operators[0].bytes).toBeGreaterThan(0);

  const pathsIn = (folder) => readdirSync(join(cwd, 'cp', folder)).map((name) => join(cwd, 'cp', folder, name));
  const flipLastByte = (path) => {
    const bytes = readFileSync(path);
    bytes[bytes.length - 1] ^= 1;
    writeFileSync(path, bytes);
  };
  for (const path of pathsIn('state/totals')) flipLastByte(path);
  for (const path of pathsIn('wal/ticks')) rmSync(path);
  const damaged = await inspect('cp');
  expect(damaged.code).toBe(1);
  expect(damaged.stderr).toMatch(/state\/totals\/\S+ is damaged/);
  expect(damaged.stderr).toMatch(/wal\/ticks\/\S+ is missing/);

  for (const path of pathsIn('log')) writeFileSync(path, 'nonsense');
  expect(await inspect('cp')).toMatchObject({ code: 1, stderr: expect.stringMatching(/log\/\S+ is damaged/) });
  expect(await inspect('nowhere')).toMatchObject({ code: 1, stderr: expect.stringContaining('does not exist') });
  expect((await inspect('cp', '--jsno')).stderr).toContain('has no flag --jsno');
});
