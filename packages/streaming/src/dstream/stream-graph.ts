import { MillraceError } from '@millrace/common';
import type { RDD, RDDContext } from '@millrace/dataflow';
import { Parts } from '../checkpoint/graph.js';
import type { BatchId } from '../connector.js';
import { Listeners } from '../loop/listeners.js';
import type { OpenInput, Run } from '../loop/pipeline.js';
import { History } from './history.js';
import type { StreamingListener } from './listener.js';
import type { StreamNode } from './stream-node.js';

export interface RunningOutput<T> {
  write(rdd: RDD<T>, batch: BatchId): unknown;
  close?(): void | Promise<void>;
}

export interface Output<T> {
  /** The operator, as the user wrote it. */
  readonly name: string;
  readonly node: StreamNode<T>;
  open(run: Run): RunningOutput<T> | Promise<RunningOutput<T>>;
}

/** What a program has declared on one streaming context. It is fixed when the context starts. */
export class StreamGraph {
  readonly context: RDDContext;
  readonly intervalMs: number;
  readonly listeners = new Listeners<StreamingListener>();
  readonly sources = new Parts();
  readonly operators = new Parts();
  readonly sinks = new Parts();
  readonly inputs = new Map<string, OpenInput<unknown>>();
  readonly outputs: Output<unknown>[] = [];
  readonly history = new History();
  started = false;

  constructor(context: RDDContext, intervalMs: number) {
    this.context = context;
    this.intervalMs = intervalMs;
  }

  checkNotStarted(what: string): void {
    if (!this.started) return;
    throw new MillraceError('ALREADY_STARTED', `${what} must come before the streaming context is started.`);
  }

  addOutput<T>(output: Output<T>): void {
    this.checkNotStarted(output.name);
    this.outputs.push(output);
  }

  /** The streams that some output needs, parents first. */
  get nodes(): StreamNode<unknown>[] {
    const ordered = new Set<StreamNode<unknown>>();
    const visit = (node: StreamNode<unknown>): void => {
      if (ordered.has(node)) return;
      node.parents.forEach(visit);
      ordered.add(node);
    };
    for (const { node } of this.outputs) visit(node);
    return [...ordered];
  }
}
