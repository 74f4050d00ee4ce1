// The driver's part of the file source.
import { setTimeout as sleep } from 'node:timers/promises';
import { createLogger, errorCode, MIB, required } from '@millrace/common';
import type { Entry, Store } from '@millrace/storage';
import type { Advance, SourceContext, SourcePlanner } from '@millrace/streaming';
import { Audits } from './audits.js';
import { basisOf, type Layout } from './csv/layout.js';
import type { CsvSourceOptions } from './csv/options.js';
import { readLayout, withCurrentLayouts } from './csv/sample.js';
import type { Cut, Room } from './cut-pieces.js';
import { FileView } from './file-view.js';
import { FORMATS } from './formats.js';
import { isPartialRow } from './framing.js';
import { Horizon } from './horizon.js';
import { KnownFiles } from './known-files.js';
import { Listing } from './listing.js';
import type { FileSplit, Piece, ReadSettings } from './read-pieces.js';
import { recognise, type Scan, type Sighting } from './recognise.js';
import { Rota } from './rota.js';
import { Scout } from './scout.js';
import { shareOut } from './share-out.js';
import { Stillness } from './stillness.js';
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

export interface PlannerSettings extends Omit<ReadSettings, 'maxLineBytes'> {
  readonly pattern: string;
  readonly maxFilesPerBatch: number;
  readonly maxRecordsPerBatch: number;
  readonly settleMs: number;
}

/** A batch while it is being planned. */
interface Draft extends Scan {
  /** What this batch's listings of a remote store have shown, by location. */
  readonly listed: ReadonlyMap<string, Entry>;
  readonly room: Room & { files: number };
  readonly pieces: Piece[];
  readonly warnings: string[];
  /** Names that need another look, which waits for the next batch so that this one's planning ends. */
  readonly later: string[];
}

const isFull = ({ room }: Draft): boolean => room.records <= 0 || room.bytes <= 0 || room.files <= 0;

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
  readonly #stillness: Stillness;
  readonly #audits: Audits;
  readonly #rota = new Rota();
  readonly #scout = new Scout();
  #horizon: Horizon | undefined;
  /** While it catches up, every name gets a look, and files that have yet to settle are waited for. */
  #catchUp: 'no' | 'wanted' | 'underWay' = 'no';
  #isClosed = false;
  #isMissing = false;
  #hasListed = false;
  #hasMetFolder = false;
  /** There each look would be a request, while one listing shows a thousand files. So every batch lists. */
  #isRemote = false;

  constructor(context: SourceContext, settings: PlannerSettings, now: () => number = Date.now) {
    this.#context = context;
    this.#settings = settings;
    this.#now = now;
    this.#files = new KnownFiles(context.ledger, settings.pattern);
    this.#listing = new Listing(settings.pattern);
    this.#stillness = new Stillness(settings.settleMs, now());
    this.#audits = new Audits(this.#files, now());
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
        if (!isFull(draft) && (await this.#examine(location, views[index], draft))) this.#rota.done(location);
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
      ...{ files: this.#files, nowMs, pieces: [], warnings, later, listed },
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
      hasSettled: (view) => this.#hasSettled({ view, known: undefined }, { nowMs, later }),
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

  /** False if the batch had no room for all that is there. */
  async #examine(location: string, found: FileView | undefined, draft: Draft): Promise<boolean> {
    if (found?.entry.kind === 'directory' && !this.#hasMetFolder) {
      this.#hasMetFolder = true;
      draft.warn(`Folders such as ${location} are passed over. To read them too, end the path with /**.`);
    }
    const view = found?.entry.kind === 'file' ? found : undefined;
    if (!view) this.#stillness.clear(location);
    try {
      for (const sighting of await recognise(location, view, draft)) {
        const isDone = !isFull(draft) && (await this.#take(sighting, draft));
        if (isDone) continue;
        draft.later.push(sighting.view.location);
        return false;
      }
    } catch (error) {
      // The file went between the look and the read.
      if (errorCode(error) !== 'NOT_FOUND') throw error;
      draft.later.push(location);
    }
    return true;
  }

  async #take(sighting: Sighting, draft: Draft): Promise<boolean> {
    const { known } = sighting;
    const view = this.#horizon ? this.#horizon.limit(sighting) : sighting.view;
    if (!view) return true;
    const { location, entry } = view;
    const { size, modifiedMs, fileId } = entry;
    const isChanged = known?.size !== size || known.modifiedMs !== modifiedMs;
    if (isChanged) this.#rota.changed(location, modifiedMs, draft.nowMs);
    const isUnmarked = known?.sum !== undefined && !FileView.marksAll(known.offset);
    const needsAudit = isChanged && isUnmarked ? true : known?.needsAudit;
    if (known && needsAudit) this.#audits.add(known.key);
    if (size === (known?.offset ?? 0)) {
      if (known && isChanged) this.#files.save({ ...known, size, modifiedMs, needsAudit });
      return true;
    }
    if (this.#isWaiting(view, this.#stillness.waitsUntilMs(view), draft)) return true;
    const room = { ...draft.room };
    const cut = await this.#cut({ view, known }, room, draft);
    if (!cut || (cut.pieces.length === 0 && !known && cut.position.coding !== 'gzip')) return true;
    const mark = await view.mark(cut.position.offset);
    if (!(await view.isCurrent())) {
      this.#stillness.clear(location);
      draft.later.push(location);
      return true;
    }
    const key = known?.key ?? this.#files.newKey();
    this.#files.save({ ...cut.position, key, location, fileId, mark, size, modifiedMs, needsAudit });
    this.#horizon?.begin(view, key);
    if (cut.position.offset === size) this.#stillness.clear(location);
    for (const piece of cut.pieces) draft.pieces.push(piece);
    Object.assign(draft.room, room, { files: room.files - Math.min(1, cut.pieces.length) });
    return !cut.hasMore;
  }

  #hasSettled({ view, known }: Sighting, draft: Pick<Draft, 'nowMs' | 'later'>): boolean {
    if (view.goesOn) return false;
    const { nowMs } = draft;
    const atMs = this.#stillness.settlesAtMs(view, known !== undefined && known.size !== view.entry.size, nowMs);
    if (atMs > nowMs) this.#rota.remind(view.location, atMs);
    return !this.#isWaiting(view, atMs, draft);
  }

  #isWaiting(view: FileView, untilMs: number, { nowMs, later }: Pick<Draft, 'nowMs' | 'later'>): boolean {
    if (untilMs <= nowMs) return false;
    if (this.#catchUp !== 'no' && Number.isFinite(untilMs) && !view.goesOn) later.push(view.location);
    return true;
  }

  /** Undefined while a CSV file has too few rows to show its layout. */
  async #layout({ view, known }: Sighting, csv: CsvSourceOptions, draft: Draft): Promise<Layout | undefined> {
    const options = { ...csv, encoding: this.#settings.encoding };
    if (known?.layout?.basis === basisOf(options)) return known.layout;
    const hasSettled = (): boolean => known !== undefined || this.#hasSettled({ view, known }, draft);
    const found = await readLayout(view, options, this.#context.maxLineBytes, hasSettled);
    if (found?.note) draft.warn(found.note);
    if (!found && hasSettled()) this.#stillness.waitForChange(view);
    return found && this.#files.shared(found.layout);
  }

  /** Undefined for a file that seems to be still on its way. */
  async #cut(sighting: Sighting, room: Room, draft: Draft): Promise<Cut | undefined> {
    const [{ view, known }, { warn }, { csv, encoding, format }] = [sighting, draft, this.#settings];
    const { location } = view;
    const hasSettled = (): boolean => this.#hasSettled(sighting, draft);
    let layout: Layout | undefined;
    const takesUnended = (line: string, number: number): boolean => {
      const isPartial = layout && number >= layout.firstLine && isPartialRow(line, layout, csv?.padRows === true);
      const isWhole = isPartial ? false : FORMATS[format].isWhole(line);
      if (isWhole) return true;
      if (!hasSettled()) return false;
      if (isWhole === undefined) return true;
      warn(`${location}:${number} has no line end and is not a whole record. It is held back until the file grows.`);
      this.#stillness.waitForChange(view);
      return false;
    };
    const onLineCut = (number: number): void =>
      warn(
        `${location}:${number} went on after it was taken for finished, so it arrives in two parts. Raise settleTime.`,
      );
    const { maxLineBytes } = this.#context;
    try {
      layout = csv && (await this.#layout(sighting, csv, draft));
      if (csv && !layout) return undefined;
      const rules = { encoding, maxLineBytes, layout, hasSettled, takesUnended, onLineCut };
      return await this.#scout.cut(view, known, room, rules);
    } catch (error) {
      if (errorCode(error) !== 'CORRUPT_FILE' || hasSettled()) throw error;
      return undefined;
    }
  }
}
