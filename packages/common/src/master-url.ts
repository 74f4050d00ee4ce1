import { isIPv6 } from 'node:net';
import { availableParallelism } from 'node:os';
import { excerpt, MillraceError } from './errors.js';
import { MIB } from './units.js';

export const DEFAULT_MASTER_PORT = 7077;
const MAX_CORES = 1024;
const MAX_LOCAL_WORKERS = 64;

/** Where an application runs. */
export type MasterUrl =
  | { readonly kind: 'local'; readonly cores: number }
  | { readonly kind: 'local-cluster'; readonly workers: number; readonly cores: number; readonly memoryBytes: number }
  /** Each address is `host:port`. */
  | { readonly kind: 'cluster'; readonly addresses: string[] };

export function parseMasterUrl(text: string): MasterUrl {
  const refuse = (problem: string): never => {
    throw new MillraceError('BAD_MASTER_URL', `'${excerpt(text)}' is not a master URL${problem}.`, {
      hint: 'Write local[N], local[*], local-cluster[workers,cores,MB] or millrace://host:7077.',
    });
  };
  const count = (digits: string | undefined, what: string, max: number): number =>
    Number(digits) >= 1 && Number(digits) <= max ? Number(digits) : refuse(`: ${what} must be from 1 to ${max}`);
  const address = (part: string): string => {
    const [, host, ipv6, port] = /^(\w[\w.-]*|\[(.+)\])(?::(\d+))?$/.exec(part.trim()) ?? [];
    if (host === undefined || (ipv6 !== undefined && (!isIPv6(ipv6) || ipv6.includes('%'))))
      return refuse(': an address is host:port');
    return `${host}:${port === undefined ? DEFAULT_MASTER_PORT : count(port, 'the port', 65_535)}`;
  };

  const url = text.trim();
  const local = /^local(?:\[ *(\*|\d+) *\])?$/.exec(url);
  if (local) {
    const cores = local[1] === '*' ? availableParallelism() : count(local[1] ?? '1', 'the cores', MAX_CORES);
    return { kind: 'local', cores };
  }
  const own = /^local-cluster\[ *(\d+) *, *(\d+) *, *(\d+) *\]$/.exec(url);
  if (own) {
    return {
      kind: 'local-cluster',
      workers: count(own[1], 'the workers', MAX_LOCAL_WORKERS),
      cores: count(own[2], 'the cores', MAX_CORES),
      memoryBytes: count(own[3], 'the megabytes', MIB) * MIB,
    };
  }
  const hosts = /^(?:millrace|spark):\/\/([^/]+)\/?$/.exec(url)?.[1];
  return hosts === undefined ? refuse('') : { kind: 'cluster', addresses: hosts.split(',').map(address) };
}

export function formatClusterUrl(addresses: readonly string[]): string {
  return `millrace://${addresses.join(',')}`;
}
