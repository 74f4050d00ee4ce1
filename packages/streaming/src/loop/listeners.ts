import { createLogger, formatError } from '@millrace/common';
import { outsideBatch } from './inside-batch.js';

const log = createLogger('streaming');

type ArgumentOf<Callback> = Callback extends (argument: infer Argument) => unknown ? Argument : never;

/** A program's listeners: objects with optional callbacks. */
export class Listeners<Listener> {
  readonly all = new Set<Listener>();

  /** A listener that throws is logged, and disturbs neither the stream nor the others. */
  emit<Event extends keyof Listener & string>(event: Event, argument: ArgumentOf<Listener[Event]>): void {
    for (const listener of this.all) {
      const callback = listener[event];
      if (typeof callback !== 'function') continue;
      outsideBatch(async () => callback.call(listener, argument)).catch((error) =>
        log.error(`A listener's ${event} failed: ${formatError(error)}`),
      );
    }
  }
}
