import type { JournalChange } from '@millrace/common/generated/checkpoint';
import { decodeValue, encodeValue } from '@millrace/serde';
import { decodeStored } from '@millrace/storage';
import type { Ledger } from '../connector.js';

/** The entries of the commit log under one prefix. Changes wait here until the checkpoint takes them. */
export class LogLedger<V> implements Ledger<V> {
  readonly #prefix: string;
  readonly #values = new Map<string, V>();
  readonly #changes = new Map<string, Uint8Array>();
  /** Kept apart, so that a key that is deleted and set again moves to the end in the log as it does here. */
  readonly #deleted = new Set<string>();
  readonly #write: ((changes: JournalChange[]) => Promise<void>) | undefined;

  /** Without `write`, nothing is stored. */
  constructor(prefix: string, write: ((changes: JournalChange[]) => Promise<void>) | undefined) {
    this.#prefix = prefix;
    this.#write = write;
  }

  async load(entries: ReadonlyMap<string, Uint8Array>): Promise<this> {
    for (const [key, bytes] of entries) {
      if (!key.startsWith(this.#prefix)) continue;
      const value = await decodeStored(`${key} in the checkpoint's log`, () => decodeValue<V>(bytes));
      this.#values.set(key.slice(this.#prefix.length), value);
    }
    return this;
  }

  get size(): number {
    return this.#values.size;
  }

  get(key: string): V | undefined {
    return this.#values.get(key);
  }

  has(key: string): boolean {
    return this.#values.has(key);
  }

  /** In the order in which they were first set, across restarts too. */
  entries(): IterableIterator<[string, V]> {
    return this.#values.entries();
  }

  set(key: string, value: V): void {
    if (this.#write) this.#changes.set(key, encodeValue(value, { durable: true }));
    this.#values.set(key, value);
  }

  delete(key: string): void {
    if (!this.#values.delete(key) || !this.#write) return;
    this.#changes.delete(key);
    this.#deleted.add(key);
  }

  async flush(): Promise<void> {
    await this.#write?.(this.takeChanges());
  }

  takeChanges(): JournalChange[] {
    const changes = [
      ...Array.from(this.#deleted, (key) => ({ key: this.#prefix + key })),
      ...Array.from(this.#changes, ([key, value]) => ({ key: this.#prefix + key, value })),
    ];
    this.#deleted.clear();
    this.#changes.clear();
    return changes;
  }
}
