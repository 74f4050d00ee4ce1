import { backoffMs, errorCode, errorMessage, formatClusterUrl, MillraceError } from '@millrace/common';
import { MasterDefinition } from '@millrace/common/generated/cluster';
import { RpcClient } from '@millrace/rpc';
import { afterListeningFor } from './patience.js';

const ANSWER_TIMEOUT_MS = 4000;
const FIRST_RETRY_MS = 50;
const MAX_RETRY_MS = 500;

export type MasterClient = RpcClient<MasterDefinition>;

/** The wait before another try at a master, after so many that failed. */
export const retryDelayMs = (failures: number): number => backoffMs(failures, FIRST_RETRY_MS, MAX_RETRY_MS);

/** Whether trying again may help. */
export function isMasterAway(error: unknown): boolean {
  return ['UNREACHABLE', 'MASTER_UNREACHABLE', 'MASTER_LOST'].includes(errorCode(error) ?? '');
}

/** A client of the first master that answers. */
export async function connectToMaster(
  addresses: readonly string[],
  { holdProcess = true } = {},
): Promise<MasterClient> {
  const problems: string[] = [];
  for (const address of addresses) {
    const client = new RpcClient(MasterDefinition, address);
    if (!holdProcess) client.unref();
    const late = new AbortController();
    const cancel = afterListeningFor(ANSWER_TIMEOUT_MS, () => late.abort());
    try {
      await client.call.greet({}, { signal: late.signal, timeoutMs: Number.POSITIVE_INFINITY });
      return client;
    } catch (error) {
      client.close();
      if (errorCode(error) !== 'UNREACHABLE') throw error;
      problems.push(late.signal.aborted ? `${address} did not answer in time.` : errorMessage(error));
    } finally {
      cancel();
    }
  }
  const message = `No master answers at ${formatClusterUrl(addresses)}. ${problems.join(' ')}`;
  throw new MillraceError('MASTER_UNREACHABLE', message, {
    hint: "Check the URL against the one that 'millrace master' printed, or start a master.",
  });
}
