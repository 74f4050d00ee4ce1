import { channel } from 'node:diagnostics_channel';
import type { Logger } from './logger.js';
import { redact } from './redact.js';

const outages = channel('millrace:outage');

/**
 * Warns that an outside service fails and is being tried again. The driver hears of it too, from any thread or executor,
 * so that `status` and the dashboard can say what a batch is waiting for.
 */
export function warnOfOutage(log: Logger, message: string): void {
  log.warn(message);
  outages.publish(redact(message));
}

/** Hears this thread's warnings, until the returned function is called. */
export function watchOutages(listener: (message: string) => void): () => void {
  const hear = (message: unknown): void => listener(String(message));
  outages.subscribe(hear);
  return () => void outages.unsubscribe(hear);
}
