import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { expect, it } from 'vitest';
import { scratch } from '../fixtures/scratch.js';
import { findFiles } from './find-files.js';

const PASSED_OVER = ['.a.txt', '_SUCCESS', 'a.txt~', 'c.TMP', 'd.part', 'e.crdownload', '~$a.txt', '#a#', 'Thumbs.db'];

/** The name of the root is itself full of glob characters. */
function tree() {
  const names = ['a.txt', 'b.log', 'x[1].txt', 'x1.txt', 'sub/c.txt', 'sub/deep/d.txt', '_tmp/e.txt', ...PASSED_OVER];
  const root = 'data (old) [1]';
  const folder = join(scratch(Object.fromEntries(names.map((name) => [`${root}/${name}`, name]))), root);
  symlinkSync('..', join(folder, 'sub/up'));
  return folder;
}

it.each([
  ['a.txt', 'a.txt'],
  ['', 'a.txt b.log x1.txt x[1].txt'],
  ['*.txt', 'a.txt x1.txt x[1].txt'],
  ['x[1].txt', 'x[1].txt'],
  ['x[0-9].txt', 'x1.txt'],
  ['[!a].*', 'b.log'],
  ['?.{txt,log}', 'a.txt b.log'],
  ['*/*.txt', 'sub/c.txt'],
  ['s*', 'sub/c.txt'],
  ['**/?.txt', 'a.txt sub/c.txt sub/deep/d.txt'],
  ['sub/**', 'sub/c.txt sub/deep/d.txt'],
  ['_SUCCESS', '_SUCCESS'],
  ['_tmp/*', '_tmp/e.txt'],
  ['*.part', 'd.part'],
])('finds %j', async (pattern, expected) => {
  const folder = tree();
  const files = await findFiles(join(folder, pattern));
  expect(files.map((file) => relative(folder, file.location)).join(' ')).toBe(expected);
  expect(files.map((file) => file.size)).toEqual(expected.split(' ').map((name) => name.length));
});

it('finds nothing in a folder without data', async () => {
  expect(await findFiles(scratch({ _SUCCESS: '' }))).toEqual([]);
});

it('explains a path that gives no file', async () => {
  const folder = scratch({ 'days/1/a': '' });
  execFileSync('mkfifo', [join(folder, 'pipe')]);
  await expect(findFiles(`${folder}/nope`)).rejects.toThrow(`${folder}/nope does not exist.`);
  await expect(findFiles(`${folder}/*.csv`)).rejects.toThrow(`No file matches ${folder}/*.csv.`);
  await expect(findFiles(`${folder}/days`)).rejects.toMatchObject({ hint: expect.stringContaining('days/**') });
  await expect(findFiles(`${folder}/pipe`)).rejects.toMatchObject({ code: 'NOT_A_FILE' });
});
