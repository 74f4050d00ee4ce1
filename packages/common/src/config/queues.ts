import { MillraceError } from '../errors.js';

/** A queue's shares of the cluster's cores, in per cent. */
export interface QueueShares {
  readonly guaranteed: number;
  readonly max: number;
}

export type Queues = ReadonlyMap<string, QueueShares>;

export const DEFAULT_QUEUE = 'default';

/** Reads `name=guaranteed:max,...`. The default queue is always there, with no guarantee and no limit unless given. */
export function parseQueues(text: string, key: string): Queues {
  const refuse = (problem: string): never => {
    throw new MillraceError('BAD_CONFIG', `${key}: ${problem}.`, {
      hint: 'Give each queue its guaranteed and its maximum per cent of the cores, as in streams=60:100,batch=20:50.',
    });
  };
  const queues = new Map<string, QueueShares>();
  for (const part of text.split(',').filter((entry) => entry.trim() !== '')) {
    const [, name = '', ...shares] =
      /^\s*([\w.-]{1,64})\s*=\s*(\d{1,3})%?:(\d{1,3})%?\s*$/.exec(part) ??
      refuse(`'${part.slice(0, 100)}' is not name=guaranteed:max`);
    const [guaranteed = 0, max = 0] = shares.map(Number);
    if (queues.has(name)) refuse(`'${name}' is given twice`);
    if (max < 1 || max > 100 || guaranteed > max)
      refuse(`the maximum of '${name}' must be from its guarantee, and 1, up to 100`);
    queues.set(name, { guaranteed, max });
  }
  const total = [...queues.values()].reduce((sum, { guaranteed }) => sum + guaranteed, 0);
  if (total > 100) refuse(`the guarantees add up to ${total} per cent`);
  return queues.has(DEFAULT_QUEUE) ? queues : queues.set(DEFAULT_QUEUE, { guaranteed: 0, max: 100 });
}
