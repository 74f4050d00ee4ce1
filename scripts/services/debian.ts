// Unpacks Debian packages into a cache. Installing them would start their daemons, now and at every boot.
import { execFile } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);
export const isRoot = process.getuid?.() === 0;

/** Root's servers drop to another user, who cannot see into root's home. */
const CACHE = isRoot ? '/var/cache' : process.env.XDG_CACHE_HOME || join(homedir(), '.cache');

export interface Program {
  readonly path: string;
  readonly env: NodeJS.ProcessEnv;
}

const rootOf = (debianPackage: string): string => join(CACHE, 'millrace', 'debian', debianPackage);
const list = (folder: string): string[] => (existsSync(folder) ? readdirSync(folder) : []).map((n) => join(folder, n));

/** Looks on the machine itself, then in what `unpack` fetched. */
export function findProgram(name: string, debianPackage: string): Program | undefined {
  const within = (root: string): string[] => [
    ...list(join(root, 'usr/lib/postgresql')).map((version) => join(version, 'bin')),
    join(root, 'usr/sbin'),
    join(root, 'usr/bin'),
  ];
  const find = (folders: string[]): string | undefined => folders.map((folder) => join(folder, name)).find(existsSync);
  const installed = find([...within('/'), ...(process.env.PATH?.split(delimiter) ?? [])]);
  if (installed) return { path: installed, env: process.env };

  const root = rootOf(debianPackage);
  const path = find(within(root));
  const libraries = ['lib', 'usr/lib'].flatMap((lib) => [join(root, lib), ...list(join(root, lib))]);
  return path ? { path, env: { ...process.env, LD_LIBRARY_PATH: libraries.join(delimiter) } } : undefined;
}

/** The program, fetched first if need be, with whichever of its package's dependencies the machine lacks. */
export async function debianProgram(name: string, debianPackage: string): Promise<Program> {
  if (!findProgram(name, debianPackage)) await unpack(debianPackage);
  const program = findProgram(name, debianPackage);
  if (!program) throw new Error(`The package ${debianPackage} has no program named ${name}.`);
  return program;
}

async function unpack(debianPackage: string): Promise<void> {
  if (!existsSync('/usr/bin/apt-get')) throw new Error(`Install ${debianPackage}, and put it on the PATH.`);
  console.error(`Fetching ${debianPackage} with apt-get.`);
  const root = rootOf(debianPackage);
  await mkdir(dirname(root), { recursive: true });
  const work = await mkdtemp(`${root}-`);
  try {
    await download(debianPackage, work).catch(async () => {
      // The machine's package lists are missing or old.
      await (isRoot ? run('apt-get', ['update']) : run('sudo', ['apt-get', 'update']));
      await download(debianPackage, work);
    });
    const tree = join(work, 'tree');
    for (const file of list(work)) await run('dpkg-deb', ['--extract', file, tree]);
    await chmod(tree, 0o755);
    await rename(tree, root).catch((error) => (existsSync(root) ? undefined : Promise.reject(error)));
  } finally {
    await rm(work, { recursive: true, force: true });
  }
}

async function download(debianPackage: string, cwd: string): Promise<void> {
  const plan = await run('apt-get', ['install', '--simulate', '--no-install-recommends', debianPackage]);
  const missing = [...plan.stdout.matchAll(/^Inst (\S+)/gm)].flatMap(([, name]) => name ?? []);
  await run('apt-get', ['download', ...new Set([debianPackage, ...missing])], { cwd });
}
