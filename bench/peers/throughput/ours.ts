import { fileURLToPath } from 'node:url';
import { CLI } from '../../measure.js';
import type { Command, Contender } from './contender.js';
import { JOBS } from './millrace/jobs.js';
import { WORKLOAD_NAMES } from './workloads/index.js';

function submitted(job: string, master: string, ...args: string[]): Contender['prepare'] {
  const path = fileURLToPath(new URL(`./millrace/${job}.ts`, import.meta.url));
  const command: Command = { file: process.execPath, args: [CLI, 'submit', '--master', master, path, ...args] };
  return async () => command;
}

const writtenFor = (variant: 'DStream' | 'Dataset'): Contender => ({
  engine: 'Millrace',
  variant,
  workloads: WORKLOAD_NAMES.filter((name) => (variant === 'DStream' ? 'stream' : 'query') in JOBS[name]),
  prepare: submitted('main', 'local[*]', variant),
});

export const OURS: readonly Contender[] = [
  writtenFor('DStream'),
  writtenFor('Dataset'),
  { engine: 'Millrace on one core', workloads: ['word-count'], prepare: submitted('main', 'local[1]', 'DStream') },
  // The command line only compiles this one, which uses no part of the engine.
  { engine: 'Plain loop', workloads: ['word-count'], prepare: submitted('plain-loop', 'local[1]') },
];
