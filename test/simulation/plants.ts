// Faults to plant in the engine, each of which the simulator must catch. They exist only in its build.

export interface Plant {
  /** Under `packages/`. */
  readonly file: string;
  readonly find: string;
  readonly put: string;
  /** The rule that it breaks. */
  readonly rule: string;
}

export const PLANTS = {
  'no-fencing': {
    file: 'storage/src/log/epoch.ts',
    find: 'async check(): Promise<void> {',
    put: 'async check(): Promise<void> { return;',
    rule: 'one epoch writes at a time',
  },
  'commit-before-output': {
    file: 'streaming/src/dstream/stream-pipeline.ts',
    find: 'operations.push(await this.#timed({ batchTime: record.timeMs, id, name }, write));',
    put: 'this.#timed({ batchTime: record.timeMs, id, name }, write).catch(this.#run.fail);',
    rule: 'no record is lost',
  },
  'ack-before-storage': {
    file: 'streaming/src/receivers/block-log.ts',
    find: 'await this.#ledger.flush();',
    put: 'this.#ledger.flush().catch(() => {});',
    rule: 'no record is lost',
  },
  'cores-counted-late': {
    file: 'cluster/src/master/placement.ts',
    find: 'cores -= process.cores;',
    put: 'if (process.started) cores -= process.cores;',
    rule: 'no core is granted twice',
  },
} satisfies Record<string, Plant>;

export type PlantName = keyof typeof PLANTS;
