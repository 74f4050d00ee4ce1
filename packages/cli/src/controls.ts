// `millrace status`, `logs` and `kill`.
import { once } from 'node:events';
import { connectToMaster, type MasterClient } from '@millrace/cluster';
import { errorCode, MillraceError, parseMasterUrl } from '@millrace/common';
import { fail } from './fail.js';
import { formatStatus } from './status-text.js';

interface MasterFlag {
  readonly master: string;
}

export function clusterAddresses(url: string): string[] {
  const master = parseMasterUrl(url);
  if (master.kind === 'cluster') return master.addresses;
  throw new MillraceError('BAD_MASTER_URL', `This needs a running master, and ${url} lives inside one program.`, {
    hint: "Give the millrace://host:port that 'millrace master' printed.",
  });
}

export async function withMaster<T>(url: string, use: (master: MasterClient['call']) => Promise<T>): Promise<T> {
  const client = await connectToMaster(clusterAddresses(url));
  // A reader such as `head` may leave early, which is no failure.
  process.stdout.on('error', (error) => (errorCode(error) === 'EPIPE' ? process.exit() : fail(error)));
  try {
    return await use(client.call);
  } finally {
    client.close();
  }
}

export async function showStatus(id: string | undefined, flags: MasterFlag & { json?: boolean }): Promise<void> {
  const status = await withMaster(flags.master, (master) => master.getStatus({ id }));
  console.log(flags.json ? JSON.stringify(status, undefined, 2) : formatStatus(status, id !== undefined));
}

export function showLogs(id: string, flags: MasterFlag & { follow?: boolean; executor?: string }): Promise<void> {
  return withMaster(flags.master, async (master) => {
    const request = { id, executorId: flags.executor, follow: flags.follow ?? false };
    for await (const { stderr, data } of master.readLog(request)) {
      const output = stderr ? process.stderr : process.stdout;
      if (!output.write(data)) await once(output, 'drain');
    }
  });
}

export async function kill(id: string, flags: MasterFlag): Promise<void> {
  const { alreadyEnded } = await withMaster(flags.master, (master) => master.kill({ id }));
  console.log(alreadyEnded ? `${id} had already ended.` : `Killed ${id}.`);
}
