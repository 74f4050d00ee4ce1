// Each task thread loads this module once, so the cache lasts from batch to batch. A database pool belongs here too.
import { setTimeout as sleep } from 'node:timers/promises';

const REQUEST_TIMEOUT_MS = 2000;
const PAUSES_MS = [100, 1000, 5000, 15_000];

const teams = new Map<string, string>();

async function ask(url: string, signal: AbortSignal): Promise<string | null> {
  const response = await fetch(url, { signal: AbortSignal.any([signal, AbortSignal.timeout(REQUEST_TIMEOUT_MS)]) });
  const body = await response.text();
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`${url} answered ${response.status}.`);
  return (JSON.parse(body) as { team: string }).team;
}

/** Waits out a short outage. A task's own retries come at once, so they would not. */
export async function teamOf(service: string, host: string, signal: AbortSignal): Promise<string | null> {
  for (let failures = 0; ; failures++) {
    try {
      const team = teams.get(host) ?? (await ask(`${service}/owners/${encodeURIComponent(host)}`, signal));
      if (team !== null) teams.set(host, team);
      return team;
    } catch (error) {
      if (failures === PAUSES_MS.length) throw error;
      await sleep(PAUSES_MS[failures], undefined, { signal });
    }
  }
}
