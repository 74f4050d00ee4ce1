// The address that a process gives to others, which need not be the one that it listens on.
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { MillraceError } from '@millrace/common';

const isWildcard = (host: string): boolean => host === '0.0.0.0' || host === '::';

export function formatAddress(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** `given`, or else the host that was bound. For a wildcard, that is this machine's first outside address. */
export function advertisedHost(bound: string, given: string | undefined): string {
  if (given !== undefined) {
    if (!isWildcard(given) && (isIPv6(given) || /^\w[\w.-]*$/.test(given))) return given;
    throw new MillraceError('BAD_ADDRESS', `Cannot advertise '${given}': others could not connect to it.`, {
      hint: 'Give a host name or an IP address of this machine, with no port.',
    });
  }
  if (!isWildcard(bound)) return bound;
  const outside = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, scopeid, family }) => !internal && !scopeid && (bound === '::' || family === 'IPv4'));
  return outside[0]?.address ?? '127.0.0.1';
}

/** This machine's own address on the route to `host:port`, if there is one. Nothing is sent. */
export async function localHostTowards(address: string): Promise<string | undefined> {
  const { hostname } = new URL(`millrace://${address}`);
  const host = hostname.replace(/^\[(.*)\]$/, '$1');
  const socket = (await import('node:dgram')).createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  try {
    socket.connect(1, host);
    await once(socket, 'connect');
    return socket.address().address;
  } catch {
    return undefined;
  } finally {
    socket.close();
  }
}
