import type { Contender } from './contender.js';

export const PEERS: Contender[] = [];
export const PEER_VERSIONS: Record<string, string> = {};
