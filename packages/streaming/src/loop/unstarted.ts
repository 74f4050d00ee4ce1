import { createLogger } from '@millrace/common';

const log = createLogger('streaming');

const reminders = new Set<{ readonly message: string }>();

function remind(): void {
  for (const { message } of reminders) log.warn(message);
  reminders.clear();
}

/**
 * A program that declares a stream and never starts it would end at once, with no word of why. This says why when the
 * process runs out of work, unless the returned function has been called.
 */
export function remindAtExit(message: string): () => void {
  const reminder = { message };
  if (!process.listeners('beforeExit').includes(remind)) process.once('beforeExit', remind);
  reminders.add(reminder);
  return () => void reminders.delete(reminder);
}
