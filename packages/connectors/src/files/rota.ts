/** A listing costs a few microseconds a name, so this keeps listing to about a tenth of the time. */
const LISTING_REST_MS_PER_NAME = 0.03;
/** Files that show no sign of life take turns at being looked at. */
const COLD_LOOKS_PER_MS = 1;
const MIN_COLD_LOOKS = 64;
/** The files that changed last are looked at for every batch. */
const MAX_HOT_FILES = 128;
const HOT_MS = 600_000;
/** After this long with no change, a folder that is polled often gets a tenth of the effort. */
const QUIET_AFTER_MS = 5000;
const QUIET_SHARE = 0.1;
/** What that adds, at most, to the time until a new file or a change to a hot one is found. */
const QUIET_DELAY_MS = 1000;

/** Decides when to list, and which names to look at, so that an idle folder costs little however many files it has. */
export class Rota {
  /** The names to look at, first come first served, each with the time when it joined. */
  readonly #due = new Map<string, number>();
  readonly #hotUntilMs = new Map<string, number>();
  readonly #remindersMs = new Map<string, number>();
  #listed: ReadonlySet<string> = new Set();
  #cold: string[] = [];
  #listAtMs = 0;
  #doneListingMs = 0;
  #openListingMs = 0;
  #lastTurnMs: number | undefined;
  #lastHotTurnMs = 0;
  #lastChangeMs: number | undefined;

  get listed(): ReadonlySet<string> {
    return this.#listed;
  }

  /** The time of a recent listing whose new names have all been looked at. */
  get doneBeforeMs(): number {
    return this.#doneListingMs;
  }

  wantsListing(nowMs: number): boolean {
    const quietRestMs = Math.min(
      QUIET_DELAY_MS,
      Math.floor((this.#listed.size * LISTING_REST_MS_PER_NAME) / QUIET_SHARE),
    );
    return nowMs >= this.#listAtMs + (this.#isQuiet(nowMs) ? quietRestMs : 0);
  }

  /** Names that have come or gone are due, except those that `isSettled` leaves to take their turn. */
  setListed(locations: readonly string[], nowMs: number, isSettled: (location: string) => boolean): void {
    const [oldestDueMs = Number.POSITIVE_INFINITY] = this.#due.values();
    if (oldestDueMs > this.#openListingMs) [this.#doneListingMs, this.#openListingMs] = [this.#openListingMs, nowMs];
    const listed = new Set(locations);
    for (const location of this.#listed) if (!listed.has(location)) this.add(location, nowMs);
    for (const location of listed) if (!this.#listed.has(location) && !isSettled(location)) this.add(location, nowMs);
    if (listed.size !== this.#listed.size) this.#lastChangeMs = nowMs;
    this.#listed = listed;
    this.#listAtMs = nowMs + Math.floor(listed.size * LISTING_REST_MS_PER_NAME);
  }

  /** Makes due the names whose turn it is. `unlisted` gives the files that are followed although no listing has them. */
  turn(nowMs: number, unlisted: () => Iterable<string>): void {
    this.#lastChangeMs ??= nowMs;
    const sinceMs = nowMs - (this.#lastTurnMs ?? nowMs);
    const isSparing = this.#isQuiet(nowMs) && sinceMs < QUIET_DELAY_MS / 2;
    if (!isSparing || nowMs - this.#lastHotTurnMs >= QUIET_DELAY_MS) this.#turnHot(nowMs);
    for (const [location, atMs] of this.#remindersMs) {
      if (atMs > nowMs) continue;
      this.#remindersMs.delete(location);
      this.add(location, nowMs);
    }
    const looks = Math.ceil(Math.max(MIN_COLD_LOOKS, sinceMs * COLD_LOOKS_PER_MS) * (isSparing ? QUIET_SHARE : 1));
    this.#lastTurnMs = nowMs;
    if (this.#cold.length === 0) this.#cold = [...this.#listed, ...unlisted()].reverse();
    for (const location of this.#cold.splice(-looks).reverse()) this.add(location, nowMs);
  }

  add(location: string, nowMs: number): void {
    if (!this.#due.has(location)) this.#due.set(location, nowMs);
  }

  /** They stay due until they are `done`. */
  next(count: number): string[] {
    const locations: string[] = [];
    for (const location of this.#due.keys()) if (locations.push(location) === count) break;
    return locations;
  }

  done(location: string): void {
    this.#due.delete(location);
  }

  changed(location: string, modifiedMs: number, nowMs: number): void {
    this.#lastChangeMs = nowMs;
    if (modifiedMs < nowMs - HOT_MS) return;
    this.#hotUntilMs.delete(location);
    this.#hotUntilMs.set(location, nowMs + HOT_MS);
    const [oldest] = this.#hotUntilMs.keys();
    if (oldest !== undefined && this.#hotUntilMs.size > MAX_HOT_FILES) this.#hotUntilMs.delete(oldest);
  }

  remind(location: string, atMs: number): void {
    this.#remindersMs.set(location, atMs);
  }

  #isQuiet(nowMs: number): boolean {
    return nowMs - (this.#lastChangeMs ?? nowMs) > QUIET_AFTER_MS;
  }

  #turnHot(nowMs: number): void {
    this.#lastHotTurnMs = nowMs;
    for (const [location, untilMs] of this.#hotUntilMs) {
      if (untilMs < nowMs) this.#hotUntilMs.delete(location);
      else this.add(location, nowMs);
    }
  }
}
