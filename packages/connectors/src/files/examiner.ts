// Decides what a batch takes of one file. Which files get a look, and when, is the planner's part.
import { errorCode } from '@millrace/common';
import type { Audits } from './audits.js';
import { basisOf, type Layout } from './csv/layout.js';
import type { CsvSourceOptions } from './csv/options.js';
import { readLayout } from './csv/sample.js';
import type { Cut, Room } from './cut-pieces.js';
import { type Draft, isFull, type PlannerSettings } from './draft.js';
import { FileView } from './file-view.js';
import { FORMATS } from './formats.js';
import { isPartialRow } from './framing.js';
import type { KnownFiles } from './known-files.js';
import { recognise, type Sighting } from './recognise.js';
import type { Rota } from './rota.js';
import type { Scout } from './scout.js';
import { Stillness } from './stillness.js';

/** The parts of the planner that a look at a file reads and changes. */
interface Shared {
  readonly files: KnownFiles;
  readonly audits: Audits;
  readonly rota: Rota;
  readonly scout: Scout;
  readonly maxLineBytes: number;
  isCatchingUp(): boolean;
}

export class Examiner {
  readonly #settings: PlannerSettings;
  readonly #shared: Shared;
  readonly #stillness: Stillness;
  #hasMetFolder = false;

  constructor(settings: PlannerSettings, shared: Shared, nowMs: number) {
    this.#settings = settings;
    this.#shared = shared;
    this.#stillness = new Stillness(settings.settleMs, nowMs);
  }

  /** False if the batch had no room for all that is there. */
  async examine(location: string, found: FileView | undefined, draft: Draft): Promise<boolean> {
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
    const view = draft.horizon ? draft.horizon.limit(sighting) : sighting.view;
    if (!view) return true;
    const { location, entry } = view;
    const { size, modifiedMs, fileId } = entry;
    const isChanged = known?.size !== size || known.modifiedMs !== modifiedMs;
    if (isChanged) this.#shared.rota.changed(location, modifiedMs, draft.nowMs);
    const isUnmarked = known?.sum !== undefined && !FileView.marksAll(known.offset);
    const needsAudit = isChanged && isUnmarked ? true : known?.needsAudit;
    if (known && needsAudit) this.#shared.audits.add(known.key);
    if (size === (known?.offset ?? 0)) {
      if (known && isChanged) this.#shared.files.save({ ...known, size, modifiedMs, needsAudit });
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
    const key = known?.key ?? this.#shared.files.newKey();
    this.#shared.files.save({ ...cut.position, key, location, fileId, mark, size, modifiedMs, needsAudit });
    draft.horizon?.begin(view, key);
    if (cut.position.offset === size) this.#stillness.clear(location);
    for (const piece of cut.pieces) draft.pieces.push(piece);
    Object.assign(draft.room, room, { files: room.files - Math.min(1, cut.pieces.length) });
    return !cut.hasMore;
  }

  /** Whether the file counts as finished. If not, it gets another look when it may. */
  hasSettled({ view, known }: Sighting, draft: Pick<Draft, 'nowMs' | 'later'>): boolean {
    if (view.goesOn) return false;
    const { nowMs } = draft;
    const atMs = this.#stillness.settlesAtMs(view, known !== undefined && known.size !== view.entry.size, nowMs);
    if (atMs > nowMs) this.#shared.rota.remind(view.location, atMs);
    return !this.#isWaiting(view, atMs, draft);
  }

  #isWaiting(view: FileView, untilMs: number, { nowMs, later }: Pick<Draft, 'nowMs' | 'later'>): boolean {
    if (untilMs <= nowMs) return false;
    if (this.#shared.isCatchingUp() && Number.isFinite(untilMs) && !view.goesOn) later.push(view.location);
    return true;
  }

  /** Undefined while a CSV file has too few rows to show its layout. */
  async #layout({ view, known }: Sighting, csv: CsvSourceOptions, draft: Draft): Promise<Layout | undefined> {
    const options = { ...csv, encoding: this.#settings.encoding };
    if (known?.layout?.basis === basisOf(options)) return known.layout;
    const hasSettled = (): boolean => known !== undefined || this.hasSettled({ view, known }, draft);
    const found = await readLayout(view, options, this.#shared.maxLineBytes, hasSettled);
    if (found?.note) draft.warn(found.note);
    if (!found && hasSettled()) this.#stillness.waitForChange(view);
    return found && this.#shared.files.shared(found.layout);
  }

  /** Undefined for a file that seems to be still on its way. */
  async #cut(sighting: Sighting, room: Room, draft: Draft): Promise<Cut | undefined> {
    const [{ view, known }, { warn }, { csv, encoding, format }] = [sighting, draft, this.#settings];
    const { location } = view;
    const hasSettled = (): boolean => this.hasSettled(sighting, draft);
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
    const { maxLineBytes } = this.#shared;
    try {
      layout = csv && (await this.#layout(sighting, csv, draft));
      if (csv && !layout) return undefined;
      const rules = { encoding, maxLineBytes, layout, hasSettled, takesUnended, onLineCut };
      return await this.#shared.scout.cut(view, known, room, rules);
    } catch (error) {
      if (errorCode(error) !== 'CORRUPT_FILE' || hasSettled()) throw error;
      return undefined;
    }
  }
}
