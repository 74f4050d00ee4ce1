// What recording and resuming share. Each release has a folder here: see docs/formats.md.
import { appendFileSync, cpSync, existsSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { clusterAt, startMaster, startWorker } from '../cluster-harness.js';
import { ROOT, runMillrace, tempDir, until } from '../harness.js';
import { linesIn } from './0.1/programs/common.js';

export const FOLDER = join(ROOT, 'test/compatibility');
export const RELEASES = readdirSync(FOLDER).filter((name) => /^\d+\.\d+$/.test(name));

/** A new folder with a copy of each of these fixtures. Nothing ever runs on the originals. */
export function copyOf(release, names) {
  const dir = tempDir();
  for (const name of names) cpSync(join(FOLDER, release, 'stored', name), join(dir, name), { recursive: true });
  return dir;
}

/** Runs the release's own programs on this build, and resolves to their results. */
export async function resume(release, dir, names, cores = 2) {
  const main = join(FOLDER, release, 'programs/main.ts');
  const { code, stdout, stderr } = await runMillrace([
    'submit',
    '--master',
    `local[${cores}]`,
    main,
    dir,
    'resume',
    ...names,
  ]);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

/** Gives a job of supervised.ts one more line, and waits until it has counted that word up to `last`. */
export async function feedWords(job, line, last) {
  mkdirSync(join(job, 'input'), { recursive: true });
  appendFileSync(join(job, 'input/words'), `${line}\n`);
  const output = () => (existsSync(join(job, 'output')) ? linesIn(join(job, 'output')).sort() : []);
  await until(
    () => output().some((row) => row.startsWith(`${last} `)),
    () => `'${last}' after ${output()}`,
  );
  return output();
}

/** Starts a master on a recorded folder, and a worker. Each job must come back by itself, with its totals. */
export async function resumeCluster(dir, jobs, args = []) {
  const master = await startMaster({ args: ['--recovery-dir', join(dir, 'recovery'), ...args] });
  startWorker(master.url, { cores: 4, env: { ...process.env, FIXTURE: dir } });
  for (const name of jobs)
    expect(await feedWords(join(dir, name), 'the a c', 'c'), name).toEqual(['a 2', 'a 3', 'b 1', 'c 1']);
  const { drivers } = await clusterAt(master.url).status();
  return Object.fromEntries(drivers.map((driver) => [driver.name, driver]));
}
