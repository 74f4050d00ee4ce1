// Keeps the emulators in the user's cache folder, out of the project's dependencies.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'millrace', 'tools');

/** The folder of that name. If it is missing, the commands are run in a new one, which takes the name once all pass. */
export async function cachedTool(name: string, commands: readonly (readonly [string, ...string[]])[]): Promise<string> {
  const folder = join(CACHE, name);
  if (existsSync(folder)) return folder;
  console.error(`Installing ${name} in ${CACHE}.`);
  await mkdir(CACHE, { recursive: true });
  const cwd = await mkdtemp(`${folder}-`);
  try {
    for (const [command, ...args] of commands) await promisify(execFile)(command, args, { cwd });
    await rename(cwd, folder).catch((error) => (existsSync(folder) ? undefined : Promise.reject(error)));
  } finally {
    await rm(cwd, { recursive: true, force: true });
  }
  return folder;
}
