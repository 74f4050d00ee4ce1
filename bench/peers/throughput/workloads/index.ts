import type { WorkloadName } from '../contender.js';
import { q1, q5, q8 } from './nexmark.js';
import { grep, runningCounts, topK, wordCount } from './text.js';
import type { Workload } from './workload.js';
import { yahoo } from './yahoo.js';

export const WORKLOADS: Readonly<Record<WorkloadName, Workload>> = {
  grep,
  'word-count': wordCount,
  'top-k': topK,
  yahoo,
  'running-counts': runningCounts,
  q1,
  q5,
  q8,
};

export const WORKLOAD_NAMES = Object.keys(WORKLOADS) as WorkloadName[];
