import { type Config, createLogger, errorMessage } from '@millrace/common';
import { openStore } from '@millrace/storage';

const log = createLogger('streaming');

const MARKER_POLL_MS = 250;
/** After a stop by SIGTERM, how long the rest of the program has to end by itself. */
const EXIT_GRACE_MS = 5000;

/** The streams of this process that SIGTERM drains. Each function resolves when its stream has ended. */
const drainers = new Set<() => Promise<unknown>>();

function onSigterm(): void {
  log.info('SIGTERM: stopping gracefully.');
  // With no handler of the program's own, the signal would have ended the process, and it still must.
  const mustExit = process.listenerCount('SIGTERM') === 1;
  void Promise.allSettled([...drainers].map((drain) => drain())).then(() => {
    if (mustExit) setTimeout(() => process.exit(), EXIT_GRACE_MS).unref();
  });
}

function watchSignal(drain: () => Promise<unknown>): () => void {
  // It goes first, as a handler that was added with `once` is gone, and uncounted, by the time that it has run.
  if (drainers.add(drain).size === 1) process.prependListener('SIGTERM', onSigterm);
  return () => {
    if (drainers.delete(drain) && drainers.size === 0) process.off('SIGTERM', onSigterm);
  };
}

async function watchMarker(location: string, drain: () => unknown): Promise<() => void> {
  const cut = location.lastIndexOf('/') + 1;
  const [folder, name] = [await openStore(location.slice(0, cut) || '.'), location.slice(cut)];
  await folder.create(name, Buffer.from('Remove this file to stop the stream gracefully.\n'));
  const look = async (): Promise<void> => {
    const isThere = await folder.stat(name).catch((error) => {
      log.warn(`The stop marker cannot be checked: ${errorMessage(error)}`);
      return true;
    });
    if (isThere) return void timer.refresh();
    log.info(`${location} was removed: stopping gracefully.`);
    drain();
  };
  const timer = setTimeout(look, MARKER_POLL_MS).unref();
  return () => clearTimeout(timer);
}

/** Calls `drain` on SIGTERM, or when the stop marker is removed. Resolves to the function that ends the watch. */
export async function watchStopRequests(config: Config, drain: () => Promise<unknown>): Promise<() => void> {
  const marker = config.get('streaming.stopMarker');
  // The signal comes first: whoever sees the marker takes the stream for one that can be stopped.
  const unwatchSignal = config.get('streaming.stopGracefullyOnShutdown') ? watchSignal(drain) : undefined;
  try {
    const unwatchMarker = marker === undefined ? undefined : await watchMarker(marker, drain);
    return () => {
      unwatchSignal?.();
      unwatchMarker?.();
    };
  } catch (error) {
    unwatchSignal?.();
    throw error;
  }
}
