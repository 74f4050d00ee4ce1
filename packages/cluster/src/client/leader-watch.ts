// A master takes a link that closes for a death, and a frozen one keeps its links open. So nobody leaves a master for
// being silent: only when another says that it leads in a later term.
import { setTimeout as sleep } from 'node:timers/promises';
import { MasterDefinition } from '@millrace/common/generated/cluster';
import { RpcClient } from '@millrace/rpc';

const POLL_MS = 300;
const GREET_TIMEOUT_MS = 2000;

/** Calls back each time that one of these masters says that it is an elected leader. It never keeps the process alive. */
export function watchLeaders(
  addresses: readonly string[],
  onLeader: (address: string, term: number) => void,
): () => void {
  let stopped = false;
  const keepAsking = async (client: RpcClient<MasterDefinition>): Promise<void> => {
    for (;;) {
      await sleep(POLL_MS, undefined, { ref: false });
      if (stopped) return;
      const greeting = await client.call.greet({}, { timeoutMs: GREET_TIMEOUT_MS }).catch(() => undefined);
      if (!stopped && greeting?.term) onLeader(client.address, greeting.term);
    }
  };
  const clients = addresses.map((address) => new RpcClient(MasterDefinition, address));
  for (const client of clients) {
    client.unref();
    void keepAsking(client);
  }
  return () => {
    stopped = true;
    for (const client of clients) client.close();
  };
}
