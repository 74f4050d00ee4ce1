import { type Entry, isGzip } from '@millrace/storage';
import { type Cut, type CutRules, cutPieces, type Position, type Room } from './cut-pieces.js';
import { FileView } from './file-view.js';

/** With less, a file's cost is in the looks at it, which the planner would only repeat. */
const MIN_UNREAD_BYTES = 256 * 1024;

type Limits = Pick<CutRules, 'encoding' | 'maxLineBytes'>;

interface Scouted {
  readonly entry: Entry;
  readonly from: Position | undefined;
  readonly cut: Cut;
  readonly mark: number;
}

const isSamePlace = (a: Position | undefined, b: Position | undefined): boolean =>
  a?.offset === b?.offset && a?.lines === b?.lines && a?.sum === b?.sum && a?.coding === b?.coding && !b?.unended;

/**
 * While a batch of a backlog runs, this cuts the lines that the next one is likely to take. It changes nothing and
 * decides nothing: a wrong guess only wastes its work.
 */
export class Scout {
  readonly #found = new Map<string, Scouted>();
  #room: Room = { records: 0, bytes: 0 };
  #working: Promise<void> = Promise.resolve();

  get finished(): Promise<void> {
    return this.#working;
  }

  /** `files` gives each name, in turn, with how far it has been planned. */
  start(files: readonly (readonly [string, Position | undefined])[], room: Room, limits: Limits): void {
    this.#room = { ...room };
    // The planner will meet the same error, and knows what to make of it.
    this.#working = this.#scout(files, limits).catch(() => {});
  }

  stop(): void {
    this.#room.bytes = 0;
    this.#found.clear();
  }

  /** Like `cutPieces`, but it reads only what has not been scouted. */
  async cut(view: FileView, from: Position | undefined, room: Room, rules: CutRules): Promise<Cut> {
    const scouted = this.#found.get(view.location);
    this.#found.delete(view.location);
    if (!scouted || !isSamePlace(scouted.from, from) || !(await stillHolds(view, scouted)))
      return cutPieces(view, from, room, rules);
    const { pieces, ends } = scouted.cut;
    let taken = 0;
    for (const { start, end, line } of pieces) {
      const records = (ends[taken] as Position).lines - line + 1;
      if (records > room.records || room.bytes <= 0) break;
      room.records -= records;
      room.bytes -= end - start;
      taken++;
    }
    const rest = await cutPieces(view, ends[taken - 1] ?? from, room, rules);
    return {
      ...rest,
      pieces: [...pieces.slice(0, taken), ...rest.pieces],
      ends: [...ends.slice(0, taken), ...rest.ends],
    };
  }

  async #scout(files: readonly (readonly [string, Position | undefined])[], limits: Limits): Promise<void> {
    const room = this.#room;
    const rules = { ...limits, layout: undefined, hasSettled: () => false, takesUnended: () => false, onLineCut() {} };
    for (const [location, from] of files) {
      if (room.records <= 0 || room.bytes <= 0) return;
      const view = from?.unended ? undefined : await FileView.at(location);
      if (view?.entry.size === (from?.offset ?? 0)) continue;
      if (view?.entry.kind !== 'file' || view.entry.size - (from?.offset ?? 0) < MIN_UNREAD_BYTES) return;
      // Gzip is cut whole, and only once it is known to be complete.
      if (isGzip(await view.read(0, 4))) return;
      const cut = await cutPieces(view, from, room, rules);
      const mark = await view.mark(cut.position.offset);
      if (await view.isCurrent()) this.#found.set(location, { entry: view.entry, from, cut, mark });
    }
  }
}

async function stillHolds(view: FileView, { entry, cut, mark }: Scouted): Promise<boolean> {
  const isUntouched = (['fileId', 'size', 'modifiedMs'] as const).every((field) => view.entry[field] === entry[field]);
  return isUntouched && (await view.mark(cut.position.offset)) === mark;
}
