import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs, errorCode, errorMessage, formatClusterUrl, MillraceError } from '@millrace/common';
import { MasterDefinition } from '@millrace/common/generated/cluster';
import { RpcClient } from '@millrace/rpc';
import { watchLeaders } from './leader-watch.js';
import { afterListeningFor } from './patience.js';

const ANSWER_TIMEOUT_MS = 4000;
/** Once a standby has answered, long enough for an election with the default lease. */
const ELECTION_TIMEOUT_MS = 6000;
const ASK_AGAIN_MS = 100;
const FIRST_RETRY_MS = 50;
const MAX_RETRY_MS = 500;

export type MasterClient = RpcClient<MasterDefinition>;

/** The wait before another try at a master, after so many that failed. */
export const retryDelayMs = (failures: number): number => backoffMs(failures, FIRST_RETRY_MS, MAX_RETRY_MS);

/** Whether trying again may help. */
export function isMasterAway(error: unknown): boolean {
  return ['UNREACHABLE', 'MASTER_UNREACHABLE', 'MASTER_LOST', 'NOT_LEADER'].includes(errorCode(error) ?? '');
}

/** It closes when another master leads, which fails its calls as if its own master had died. */
class FollowingClient extends RpcClient<MasterDefinition> {
  #stopWatching: (() => void) | undefined;

  follow(addresses: readonly string[], term: number): void {
    const others = addresses.filter((address) => address !== this.address);
    this.#stopWatching = watchLeaders(others, (_, theirs) => theirs > term && this.close());
  }

  override close(): void {
    this.#stopWatching?.();
    super.close();
  }
}

/** A client of the master that leads. All are asked at once, so that a frozen one costs no time. */
export async function connectToMaster(
  addresses: readonly string[],
  { holdProcess = true } = {},
): Promise<MasterClient> {
  const clients = addresses.map((address) => new FollowingClient(MasterDefinition, address));
  const problems = new Map(addresses.map((address) => [address, `${address} did not answer in time.`]));
  const over = new AbortController();
  let cancel = afterListeningFor(ANSWER_TIMEOUT_MS, () => over.abort());
  let sawStandby = false;
  let leader: FollowingClient | undefined;
  const ask = async (client: FollowingClient): Promise<void> => {
    if (!holdProcess) client.unref();
    const { term, standbyBecause } = await client.call.greet(
      {},
      { signal: over.signal, timeoutMs: Number.POSITIVE_INFINITY },
    );
    if (over.signal.aborted) return;
    if (standbyBecause === undefined) {
      leader = client;
      if (term > 0) client.follow(addresses, term);
      return over.abort();
    }
    problems.set(client.address, `${client.address} is a standby: ${standbyBecause}.`);
    if (!sawStandby) {
      cancel();
      cancel = afterListeningFor(ELECTION_TIMEOUT_MS, () => over.abort());
    }
    sawStandby = true;
    await sleep(ASK_AGAIN_MS, undefined, { ref: holdProcess, signal: over.signal });
    return ask(client);
  };
  let refusal: unknown;
  const note = (address: string, error: unknown): void => {
    if (over.signal.aborted) return;
    if (errorCode(error) === 'UNREACHABLE') problems.set(address, errorMessage(error));
    else refusal ??= error;
  };
  await Promise.all(clients.map((client) => ask(client).catch((error: unknown) => note(client.address, error))));
  cancel();
  for (const client of clients) if (client !== leader) client.close();
  if (leader) return leader;
  if (refusal) throw refusal;
  const message = `No master ${sawStandby ? 'leads' : 'answers'} at ${formatClusterUrl(addresses)}. ${[...problems.values()].join(' ')}`;
  throw new MillraceError('MASTER_UNREACHABLE', message, {
    hint: sawStandby
      ? 'Name every master in the URL, as in millrace://a:7077,b:7077, and check that etcd is up.'
      : "Check the URL against the one that 'millrace master' printed, whose port is not the dashboard's, or start a master.",
  });
}
