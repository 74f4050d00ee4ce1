import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';

/** One server for a whole test file. The object is filled in before the first test. */
export function useService(service, ...args) {
  const running = {};
  let folder: string;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'millrace-service-'));
    Object.assign(running, await service.start(folder, ...args));
  }, 300_000);
  afterAll(async () => {
    await running.stop?.();
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  });
  return running;
}

/** The rows of one statement, on a connection of its own, so that the server may restart in between. */
export async function sqlAt(url, text, values = []) {
  const { default: pg } = await import('pg');
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}
