import { fileURLToPath } from 'node:url';
import { CLI } from '../../measure.js';
import type { Command, Contender } from './contender.js';
import { WORKLOAD_NAMES } from './workloads/index.js';

const submitted = (job: string, master: string) => async (): Promise<Command> => ({
  file: process.execPath,
  args: [CLI, 'submit', '--master', master, fileURLToPath(new URL(`./millrace/${job}.ts`, import.meta.url))],
});

export const OURS: readonly Contender[] = [
  { engine: 'Millrace', workloads: WORKLOAD_NAMES, prepare: submitted('main', 'local[*]') },
  { engine: 'Millrace on one core', workloads: ['word-count'], prepare: submitted('main', 'local[1]') },
  // The command line only compiles this one, which uses no part of the engine.
  { engine: 'Plain loop', workloads: ['word-count'], prepare: submitted('plain-loop', 'local[1]') },
];
