import { connect } from 'node:net';
import { errorCode } from '@millrace/common';

/** Says whether anything listens at `host:port`. A frozen process does. With no clear answer in time, it says nothing. */
export function probe(address: string, timeoutMs: number, answer: (listening: boolean) => void): void {
  const [, host, port] = /^\[?(.+?)\]?:(\d{1,5})$/.exec(address) ?? [];
  if (!(Number(port) <= 65_535)) return;
  const socket = connect({ host, port: Number(port), timeout: timeoutMs }).unref();
  socket.on('timeout', () => socket.destroy());
  socket.on('error', (error) => errorCode(error) === 'ECONNREFUSED' && answer(false));
  socket.on('connect', () => {
    socket.destroy();
    answer(true);
  });
}
