// The driver's part of the file source: it lists names, gives them their turns, and keeps each batch's plan.
import { setTimeout as sleep } from 'node:timers/promises';
import { createLogger, MIB, required } from '@millrace/common';
import type { Entry, Store } from '@millrace/storage';
import type { Advance, SourceContext, SourcePlanner } from '@millrace/streaming';
import { Audits } from './audits.js';
import { withCurrentLayouts } from './csv/sample.js';
import { type Draft, isFull, type PlannerSettings } from './draft.js';
import { Examiner } from './examiner.js';
import { FileView } from './file-view.js';
import { Horizon } from './horizon.js';
import { KnownFiles } from './known-files.js';
import { Listing } from './listing.js';
import type { FileSplit } from './read-pieces.js';
import { Rota } from './rota.js';
import { Scout } from './scout.js';
import { shareOut } from './share-out.js';
import { type StoredPlan, tasksOf } from './stored-locations.js';

const log = createLogger('fileSource');

const PLAN = 'plan/';
const MAX_BATCH_BYTES_PER_TASK = 64 * MIB;
/** A full batch of this size is a backlog that is worth reading ahead in. */
const MIN_SCOUTED_BYTES = MIB;
const CONCURRENT_LOOKS = 32;
/** Between looks at files that must settle before the planner can say that there is nothing more. */
const SETTLE_POLL_MS = 50;
const MAX_WARNINGS_PER_BATCH = 10;

/** Both count from the start of the checkpoint. */
export interface FileOffset {
  readonly plan: number;
  readonly lines: number;
}

/** The ledger holds each plan until it is released, and how far each file has been planned. */
export class FilePlanner implements SourcePlanner<FileOffset, FileSplit> {
  readonly #context: SourceContext;
  readonly #settings: PlannerSettings;
  readonly #now: () => number;
  readonly #files: KnownFiles;
  readonly #listing: Listing;
  readonly #examiner: Examiner;
  readonly #audits: Audits;
  readonly #rota = new Rota();
  readonly #scout = new Scout();
  #horizon: Horizon | undefined;
  /** While it catches up, every name gets a look, and files that have yet to settle are waited for. */
  #catchUp: 'no' | 'wanted' | 'underWay' = 'no';
  #isClosed = false;
  #isMissing = false;
  #hasListed = false;
  /** There each look would be a request, while one listing shows a thousand files. So every batch lists. */
  #isRemote = false;

  constructor(context: SourceContext, settings: PlannerSettings, now: () => number = Date.now) {
    this.#context = context;
    this.#settings = settings;
    this.#now = now;
    this.#files = new KnownFiles(context.ledger, settings.pattern);
    this.#listing = new Listing(settings.pattern);
    this.#audits = new Audits(this.#files, now());
    const parts = { files: this.#files, audits: this.#audits, rota: this.#rota, scout: this.#scout };
    const isCatchingUp = (): boolean => this.#catchUp !== 'no';
    this.#examiner = new Examiner(settings, { ...parts, maxLineBytes: context.maxLineBytes, isCatchingUp }, now());
  }

  /** From now on, it offers all that the files hold at this moment, and nothing else. */
  async endHere(): Promise<void> {
    await this.#lookAtAll();
    this.#horizon = await Horizon.at(this.#rota.next(Number.POSITIVE_INFINITY));
  }

  catchUp(): void {
    if (!this.#horizon) this.#catchUp = 'wanted';
  }

  close(): void {
    this.#isClosed = true;
    this.#scout.stop();
  }

  async advance(start: FileOffset | undefined, maxRecords: number): Promise<Advance<FileOffset> | undefined> {
    while (!this.#isClosed) {
      if (this.#catchUp === 'wanted') await this.#lookAtAll();
      const next = await this.#plan(start, maxRecords);
      if (next || this.#catchUp === 'no') return next;
      if (this.#rota.next(1).length > 0) await sleep(SETTLE_POLL_MS);
      else if (this.#horizon?.wantsSearch()) this.#catchUp = 'wanted';
      else if (this.#catchUp === 'underWay') break;
    }
    if (!this.#horizon) this.#catchUp = 'no';
    return undefined;
  }

  async #lookAtAll(): Promise<void> {
    this.#catchUp = 'underWay';
    const draft = this.#newDraft(0);
    await this.#list({ ...draft, warn: (message) => log.warn(message) });
    for (const location of [...this.#unlisted(), ...this.#rota.listed]) this.#rota.add(location, draft.nowMs);
  }

  async #plan(start: FileOffset | undefined, maxRecords: number): Promise<Advance<FileOffset> | undefined> {
    await this.#scout.finished;
    const draft = this.#newDraft(maxRecords);
    const { nowMs, room, pieces, warnings } = draft;
    const allowed = { ...room };
    if (!this.#horizon) {
      this.#rota.turn(nowMs, () => this.#unlisted());
      if (this.#isRemote || this.#rota.wantsListing(nowMs)) await this.#list(draft);
    }
    while (!isFull(draft)) {
      const locations = this.#rota.next(CONCURRENT_LOOKS);
      if (locations.length === 0) break;
      const views = await Promise.all(locations.map((at) => FileView.at(at, draft.listed.get(at))));
      for (const [index, location] of locations.entries()) {
        if (!isFull(draft) && (await this.#examiner.examine(location, views[index], draft))) this.#rota.done(location);
      }
    }
    await this.#audits.turn(nowMs, draft.warn);
    for (const location of draft.later) this.#rota.add(location, nowMs);
    for (const warning of warnings.slice(0, MAX_WARNINGS_PER_BATCH)) log.warn(warning);
    if (warnings.length > MAX_WARNINGS_PER_BATCH) {
      log.warn(`There are ${warnings.length - MAX_WARNINGS_PER_BATCH} more such reports on ${this.#settings.pattern}.`);
    }
    this.#scout.stop();
    if (isFull(draft) && allowed.bytes - room.bytes >= MIN_SCOUTED_BYTES) this.#sendScout(allowed);
    if (pieces.length === 0) return undefined;
    const records = allowed.records - room.records;
    const offset = { plan: (start?.plan ?? 0) + 1, lines: (start?.lines ?? 0) + records };
    const plan: StoredPlan = { pattern: this.#settings.pattern, tasks: shareOut(pieces, this.#context.parallelism) };
    this.#context.ledger.set(PLAN + offset.plan, plan);
    return { offset, records };
  }

  #sendScout(room: Draft['room']): void {
    const { csv, encoding } = this.#settings;
    // Where a CSV file's rows end depends on a layout that only the planner can settle.
    if (csv || this.#isClosed) return;
    const files = this.#rota.next(room.files).map((location) => [location, this.#files.at(location)] as const);
    this.#scout.start(files, room, { encoding, maxLineBytes: this.#context.maxLineBytes });
  }

  async splits(_start: FileOffset | undefined, { plan }: FileOffset): Promise<FileSplit[]> {
    const { ledger, maxLineBytes } = this.#context;
    const { pattern, format, encoding, csv, onLostInput } = this.#settings;
    const tasks = await tasksOf(
      required(ledger.get(PLAN + plan), `plan ${plan} of a file source`) as StoredPlan,
      pattern,
    );
    const current = csv ? await withCurrentLayouts(tasks, { ...csv, encoding }, maxLineBytes) : tasks;
    return current.map((pieces) => ({ pieces, format, encoding, csv, maxLineBytes, onLostInput }));
  }

  release(end: FileOffset): void {
    const { ledger } = this.#context;
    for (let { plan } = end; ledger.has(PLAN + plan); plan--) ledger.delete(PLAN + plan);
  }

  #newDraft(maxRecords: number): Draft {
    const listings = new Map<string, Promise<string[]>>();
    const listed = new Map<string, Entry>();
    const list = async (folder: Store): Promise<string[]> => {
      if (!folder.isRemote) return folder.names('');
      this.#isRemote = true;
      const entries = await folder.list('');
      for (const entry of entries) listed.set(folder.locate(entry.name), entry);
      return entries.map(({ name }) => name);
    };
    const warnings: string[] = [];
    const later: string[] = [];
    const nowMs = this.#now();
    const bytes = MAX_BATCH_BYTES_PER_TASK * this.#context.parallelism;
    return {
      ...{ files: this.#files, horizon: this.#horizon, nowMs, pieces: [], warnings, later, listed },
      room: {
        records: Math.min(Math.max(1, maxRecords), this.#settings.maxRecordsPerBatch, bytes),
        bytes,
        files: this.#settings.maxFilesPerBatch,
      },
      namesIn(folder: Store) {
        const names = listings.get(folder.location) ?? list(folder);
        listings.set(folder.location, names);
        return names;
      },
      lookAt: (location) => later.push(location),
      warn: (message) => warnings.push(message),
      hasSettled: (view) => this.#examiner.hasSettled({ view, known: undefined }, { nowMs, later }),
    };
  }

  *#unlisted(): Iterable<string> {
    for (const { location } of this.#files.present()) if (!this.#rota.listed.has(location)) yield location;
  }

  async #list({ namesIn, nowMs, warn }: Draft): Promise<void> {
    const locations = await this.#listing.list(namesIn);
    if (!locations && !this.#isMissing) warn(`Nothing is at ${this.#settings.pattern}. Waiting for it.`);
    this.#isMissing = !locations;
    // After a restart, files that were read to their end and long idle must not hold up the new ones.
    const isSettled = (location: string): boolean => {
      const known = this.#hasListed ? undefined : this.#files.at(location);
      return known !== undefined && known.goneSinceMs === undefined && known.offset === known.size;
    };
    if (!this.#hasListed) {
      const recent = [...this.#files.present()].sort((a, b) => a.modifiedMs - b.modifiedMs);
      for (const { location, modifiedMs } of recent) this.#rota.changed(location, modifiedMs, nowMs);
      this.#rota.turn(nowMs, () => []);
    }
    this.#rota.setListed(locations ?? [], nowMs, isSettled);
    this.#hasListed = true;
    this.#files.prune(this.#rota.listed, nowMs, this.#rota.doneBeforeMs);
  }
}
