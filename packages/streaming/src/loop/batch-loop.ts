import { formatDuration, invariant, MillraceError, unreachable } from '@millrace/common';
import type { BatchRecord, InputRange } from '@millrace/common/generated/checkpoint';

/** When the next batch is due, and what it is. */
export interface Turn {
  readonly timeMs: number;
  /** When to run it, if not at its time. */
  readonly dueMs?: number;
  /** False for a batch that only lets windows advance. */
  readonly takesInput: boolean;
}

/** This run's last look for input. */
export interface Look {
  readonly atMs: number;
  /** How many looks in a row have found nothing to do, with no news of input since. */
  readonly inVain: number;
}

/** Says when batches run. It must be a pure function. */
export type Cadence = (last: BatchRecord | undefined, nowMs: number, look?: Look) => Turn;

/** Whether the chosen input makes a batch. With `finish` there will never be another. */
export type Verdict =
  { readonly kind: 'run'; readonly watermarkMs?: number | undefined } | { readonly kind: 'skip' | 'finish' };

/** `now` abandons the running batch, `afterBatch` lets it commit, and `drain` processes all that was received. */
export type StopMode = 'now' | 'afterBatch' | 'drain';

export type LoopEvent =
  | { readonly kind: 'started' }
  | { readonly kind: 'timerFired' }
  | {
      readonly kind: 'inputsChosen';
      readonly inputs: Record<string, InputRange>;
      readonly verdict?: Verdict | undefined;
    }
  /** There may be new input. */
  | { readonly kind: 'woken' }
  | { readonly kind: 'planLogged' }
  | { readonly kind: 'ran' }
  | { readonly kind: 'commitLogged' }
  | { readonly kind: 'stopRequested'; readonly mode: StopMode }
  | { readonly kind: 'drained' }
  | { readonly kind: 'failed'; readonly error: unknown };

export interface Failure {
  readonly error: unknown;
  /** The batch that was under way. */
  readonly batch?: BatchRecord;
}

/** The first five are each answered by one event, or by `failed`. */
export type LoopEffect =
  | {
      readonly kind: 'chooseInputs';
      readonly last: BatchRecord | undefined;
      readonly timeMs: number;
      readonly take: 'nothing' | 'new' | 'received';
    }
  | { readonly kind: 'logPlan'; readonly batch: BatchRecord }
  | { readonly kind: 'run'; readonly batch: BatchRecord }
  | { readonly kind: 'logCommit'; readonly batch: BatchRecord }
  | { readonly kind: 'drain' }
  | { readonly kind: 'release'; readonly batch: BatchRecord }
  /** Replaces the timer that was set before. */
  | { readonly kind: 'setTimer'; readonly atMs: number }
  | { readonly kind: 'end'; readonly failure: Failure | undefined };

type Phase =
  | { readonly kind: 'new' | 'waiting' | 'ended' }
  | { readonly kind: 'choosing'; readonly turn: Turn; readonly final: boolean }
  | { readonly kind: 'planning' | 'running' | 'committing'; readonly batch: BatchRecord };

type Stopping =
  { readonly kind: 'afterBatch' } | { readonly kind: 'draining' | 'drained'; readonly deadlineMs: number };

export interface LoopOptions {
  readonly cadence: Cadence;
  readonly committed: BatchRecord | undefined;
  readonly planned: BatchRecord | undefined;
  readonly drainTimeoutMs: number;
  /** Whether a graceful stop needs a last batch even with no input, to snapshot state. */
  readonly hasState: boolean;
}

export const hasInput = (inputs: BatchRecord['inputs']): boolean =>
  Object.values(inputs).some(({ end }) => end !== undefined);

/**
 * The commit protocol, as a synchronous state machine. One batch at a time is planned, run and committed, and each
 * step starts only when the one before it is durable or done. Any failure ends the loop: the next run starts from the
 * log, so there is one way to recover and it is used every time.
 */
export class BatchLoop {
  readonly #options: LoopOptions;
  #phase: Phase = { kind: 'new' };
  #last: BatchRecord | undefined;
  #look: Look | undefined;
  #stopping: Stopping | undefined;

  constructor(options: LoopOptions) {
    this.#options = options;
    this.#last = options.committed;
  }

  get isLooking(): boolean {
    return this.#phase.kind === 'choosing';
  }

  handle(event: LoopEvent, nowMs: number): LoopEffect[] {
    const phase = this.#phase;
    if (phase.kind === 'ended') return [];
    switch (event.kind) {
      case 'started': {
        const { planned } = this.#options;
        return planned ? this.#plan({ ...planned, attempts: planned.attempts + 1 }) : this.#next(nowMs);
      }
      case 'timerFired':
        if (nowMs >= this.#deadlineMs) return this.#fail(this.#missedDeadline());
        return phase.kind === 'waiting' ? this.#next(nowMs) : this.#timer(this.#deadlineMs);
      case 'inputsChosen':
        invariant(phase.kind === 'choosing', 'inputs were asked for');
        return this.#chosen(phase, event.inputs, event.verdict ?? { kind: 'run' }, nowMs);
      case 'woken':
        if (!this.#look?.inVain) return [];
        this.#look = { ...this.#look, inVain: 0 };
        return phase.kind === 'waiting' ? this.#next(nowMs) : [];
      case 'planLogged':
        invariant(phase.kind === 'planning', 'a plan was being logged');
        this.#phase = { kind: 'running', batch: phase.batch };
        return [{ kind: 'run', batch: phase.batch }];
      case 'ran':
        invariant(phase.kind === 'running', 'a batch was running');
        this.#phase = { kind: 'committing', batch: phase.batch };
        return [{ kind: 'logCommit', batch: phase.batch }];
      case 'commitLogged': {
        invariant(phase.kind === 'committing', 'a commit was being logged');
        const { batch } = phase;
        this.#last = batch;
        // A final batch that an earlier run left unfinished does not end this one.
        const done = batch.final && batch.attempts === 1;
        return [{ kind: 'release', batch }, ...(done ? this.#end() : this.#next(nowMs))];
      }
      case 'stopRequested':
        return this.#stop(event.mode, nowMs);
      case 'drained':
        if (this.#stopping?.kind === 'draining') this.#stopping = { ...this.#stopping, kind: 'drained' };
        return phase.kind === 'waiting' ? this.#next(nowMs) : [];
      case 'failed':
        return this.#fail(event.error);
      default:
        return unreachable(event);
    }
  }

  get #deadlineMs(): number {
    return this.#stopping && 'deadlineMs' in this.#stopping ? this.#stopping.deadlineMs : Number.POSITIVE_INFINITY;
  }

  #timer(atMs: number): LoopEffect[] {
    return Number.isFinite(atMs) ? [{ kind: 'setTimer', atMs }] : [];
  }

  #next(nowMs: number): LoopEffect[] {
    if (this.#stopping?.kind === 'afterBatch') return this.#end();
    const turn = this.#options.cadence(this.#last, nowMs, this.#look);
    const dueMs = turn.dueMs ?? turn.timeMs;
    // Once nothing more can arrive, there is no reason to wait for the batch's time.
    const drained = this.#stopping?.kind === 'drained';
    if (dueMs > nowMs && !drained) {
      this.#phase = { kind: 'waiting' };
      return this.#timer(Math.min(dueMs, this.#deadlineMs));
    }
    this.#phase = { kind: 'choosing', turn, final: drained && turn.takesInput };
    // Counted as in vain until it proves otherwise, so that news which comes during the look is not lost.
    this.#look = { atMs: nowMs, inVain: (this.#look?.inVain ?? 0) + 1 };
    const take = !turn.takesInput ? 'nothing' : this.#stopping ? 'received' : 'new';
    return [{ kind: 'chooseInputs', last: this.#last, timeMs: turn.timeMs, take }, ...this.#timer(this.#deadlineMs)];
  }

  #chosen(
    { turn: { timeMs }, final }: { turn: Turn; final: boolean },
    inputs: BatchRecord['inputs'],
    verdict: Verdict,
    nowMs: number,
  ): LoopEffect[] {
    if (verdict.kind === 'finish') return this.#end();
    if (verdict.kind === 'skip' && !final) return this.#next(nowMs);
    this.#look &&= { ...this.#look, inVain: 0 };
    // A final batch runs ahead of its time, so one that is not needed would only delay the next run's first batch.
    const needsSnapshot = this.#options.hasState && this.#last?.final === false;
    if (final && !hasInput(inputs) && !needsSnapshot) return this.#end();
    const id = this.#last ? this.#last.id + 1 : 0;
    const lastInputTimeMs = hasInput(inputs) ? timeMs : this.#last?.lastInputTimeMs;
    const lateWatermarkMs = this.#last?.watermarkMs;
    const watermarkMs = verdict.kind === 'run' ? verdict.watermarkMs : lateWatermarkMs;
    return this.#plan({ id, timeMs, inputs, lastInputTimeMs, attempts: 1, final, watermarkMs, lateWatermarkMs });
  }

  #plan(batch: BatchRecord): LoopEffect[] {
    this.#phase = { kind: 'planning', batch };
    return [{ kind: 'logPlan', batch }];
  }

  #stop(mode: StopMode, nowMs: number): LoopEffect[] {
    if (mode === 'now' || (mode === 'afterBatch' && this.#phase.kind === 'waiting')) return this.#end();
    if (mode === 'afterBatch') {
      this.#stopping = { kind: 'afterBatch' };
      return [];
    }
    if (this.#stopping) return [];
    this.#stopping = { kind: 'draining', deadlineMs: nowMs + this.#options.drainTimeoutMs };
    return [{ kind: 'drain' }, ...(this.#phase.kind === 'waiting' ? this.#next(nowMs) : this.#timer(this.#deadlineMs))];
  }

  #missedDeadline(): MillraceError {
    const message = `The graceful stop did not finish within ${formatDuration(this.#options.drainTimeoutMs)}.`;
    return new MillraceError('STOP_TIMEOUT', message, {
      hint: 'Raise streaming.gracefulStopTimeout to give it longer.',
    });
  }

  #fail(error: unknown): LoopEffect[] {
    const phase = this.#phase;
    this.#phase = { kind: 'ended' };
    return [{ kind: 'end', failure: 'batch' in phase ? { error, batch: phase.batch } : { error } }];
  }

  #end(): LoopEffect[] {
    this.#phase = { kind: 'ended' };
    return [{ kind: 'end', failure: undefined }];
  }
}
