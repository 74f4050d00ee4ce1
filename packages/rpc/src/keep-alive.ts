// Notices a peer that the network has cut off, without mistaking a busy one for it.
import { connect, type Socket } from 'node:net';
import { errorCode, isLoopback } from '@millrace/common';

/** Node then probes ten times, a second apart. The peer's kernel answers, so unlike a ping it needs no idle event loop. */
export const KEEP_ALIVE_AFTER_MS = 10_000;
const REOPEN_AFTER_MS = 1000;
const CUT_OFF = ['ETIMEDOUT', 'EHOSTUNREACH', 'ENETUNREACH'];

/**
 * TCP probes only a connection that has nothing to deliver. One that carries heartbeats retransmits them for a quarter
 * of an hour instead. So a second connection to the same port stays silent, and when that one times out, both end.
 */
export function watchPeer(socket: Socket): void {
  const { remoteAddress: host, remotePort: port } = socket;
  if (host === undefined || port === undefined || isLoopback(host)) return;
  socket.setKeepAlive(true, KEEP_ALIVE_AFTER_MS);
  let silent: Socket | undefined;
  const open = (): void => {
    if (socket.destroyed) return;
    silent = connect({ host, port, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_AFTER_MS })
      .on('error', (error) => CUT_OFF.includes(errorCode(error) ?? '') && socket.destroy())
      // A TLS server hangs up on a connection that never greets it.
      .on('close', later)
      .resume()
      .unref();
  };
  // Short calls are over before it is worth opening.
  const later = (): void => void setTimeout(open, REOPEN_AFTER_MS).unref();
  later();
  socket.once('close', () => silent?.destroy());
}
