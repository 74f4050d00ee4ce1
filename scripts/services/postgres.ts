import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmod, chown, mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { debianProgram, isRoot } from './debian.js';
import { freePort, type Service, startServer } from './service.js';

const NOBODY = 65_534;
const locate = () => debianProgram('initdb', 'postgresql');

/** Its address is a connection URL for the superuser, with a password. */
export const postgres: Service = {
  install: async () => void (await locate()),

  async start(folder) {
    const { path: initdb, env } = await locate();
    const home = join(folder, 'postgres');
    const [data, passwordFile] = [join(home, 'data'), join(home, 'password')];
    const password = randomBytes(12).toString('hex');
    await mkdir(home, { mode: 0o700 });
    await writeFile(passwordFile, password);
    // PostgreSQL refuses to run as root.
    if (isRoot) await Promise.all([chmod(folder, 0o711), chown(home, NOBODY, NOBODY)]);
    const options = { cwd: home, env: { ...env, LC_ALL: 'C' }, ...(isRoot && { uid: NOBODY, gid: NOBODY }) };
    const setUp = ['-D', data, '-U', 'millrace', '-A', 'scram-sha-256', '--pwfile', passwordFile, '-E', 'UTF8', '-N'];
    await promisify(execFile)(initdb, setUp, options);

    const port = String(await freePort());
    const probe = ['-h', '127.0.0.1', '-p', port, '-U', 'millrace', '-d', 'postgres'];
    const settings = ['unix_socket_directories=', 'jit=off', 'shared_buffers=32MB', 'dynamic_shared_memory_type=mmap'];
    return startServer({
      address: `postgres://millrace:${password}@127.0.0.1:${port}/postgres`,
      command: join(dirname(initdb), 'postgres'),
      args: ['-D', data, '-h', '127.0.0.1', '-p', port, ...settings.flatMap((setting) => ['-c', setting])],
      options,
      logFile: join(folder, 'postgres.log'),
      isReady: () => promisify(execFile)(join(dirname(initdb), 'pg_isready'), probe, options).then(() => true),
      stopSignal: 'SIGQUIT',
    });
  },
};
