import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Config, createLogger, MIB } from '@millrace/common';
import { expect, it, onTestFinished, vi } from 'vitest';
import { connectToMaster } from '../client/connect.js';
import { startMaster } from '../master/master.js';
import { WorkDir } from '../worker/work-dir.js';
import { uploadProgram } from './transfer.js';

async function setUp() {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-test-'));
  const [artifactsDir, filesDir] = [join(dir, 'master'), join(dir, 'files')];
  for (const folder of [artifactsDir, filesDir]) mkdirSync(folder);
  const config = new Config({ 'deploy.maxUploadSize': '2m' });
  const master = await startMaster({
    host: '127.0.0.1',
    port: 0,
    config,
    dir: artifactsDir,
    recoverable: false,
    log: createLogger('master'),
  });
  const client = await connectToMaster([master.address]);
  onTestFinished(async () => {
    client.close();
    await master.close();
    rmSync(dir, { recursive: true });
  });
  return { dir, artifactsDir, filesDir, master: client.call };
}

const data = Buffer.from('content');
const artifact = { name: 'a.txt', sizeBytes: data.length, hash: createHash('sha256').update(data).digest('hex') };

it('takes files to a worker byte for byte, sending each content once', async () => {
  const { dir, filesDir, master } = await setUp();
  const large = Buffer.alloc(MIB + 1, 'seven b');
  const files = { 'große Datei': large, copy: large, empty: Buffer.alloc(0) };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(filesDir, name), content);
  const [upload, download] = [vi.fn(master.upload), vi.fn(master.download)];
  await uploadProgram({ ...master, upload }, { filesDir });
  const program = await uploadProgram({ ...master, upload }, { filesDir });

  const workDir = new WorkDir(join(dir, 'work'));
  const folders = ['one', 'two'].map((id) => workDir.folderOf(id));
  await Promise.all(folders.map((folder) => workDir.prepare(folder, program, download)));
  for (const folder of folders) {
    for (const [name, content] of Object.entries(files))
      expect(readFileSync(join(folder.files, name)).equals(content)).toBe(true);
  }
  expect([upload.mock.calls.length, download.mock.calls.length]).toEqual([2, 2]);
});

it('refuses an upload that is not what it claims, and keeps none of it', async () => {
  const { artifactsDir, filesDir, master } = await setUp();
  for (const [change, sent, code] of [
    [{}, Buffer.from('CONTENT'), 'BAD_ARTIFACT'],
    [{}, data.subarray(1), 'BAD_ARTIFACT'],
    [{ sizeBytes: 3 }, data, 'BAD_ARTIFACT'],
    [{ hash: '../outside' }, data, 'BAD_ARTIFACT'],
    [{ name: '../outside' }, data, 'BAD_NAME'],
    [{ sizeBytes: 3 * MIB }, data, 'UPLOAD_TOO_LARGE'],
  ]) {
    await expect(master.upload([{ artifact: { ...artifact, ...change }, data: sent }])).rejects.toMatchObject({ code });
  }
  writeFileSync(join(filesDir, 'big.bin'), Buffer.alloc(3 * MIB));
  await expect(uploadProgram(master, { filesDir })).rejects.toThrow(
    'big.bin is 3 MiB, and the master takes files of up to 2 MiB',
  );
  expect(readdirSync(artifactsDir)).toEqual([]);
});

it.each(['../outside', '..', '/absolute', 'a\\b', ''])('keeps a worker from writing to %j', async (name) => {
  const { dir } = await setUp();
  const workDir = new WorkDir(join(dir, 'work'));
  expect(() => workDir.folderOf(name)).toThrow('not a plain file name');
  const prepared = workDir.prepare(workDir.folderOf('one'), { files: [{ ...artifact, name }] }, () => [{ data }]);
  await expect(prepared).rejects.toMatchObject({ code: 'BAD_NAME' });
});
