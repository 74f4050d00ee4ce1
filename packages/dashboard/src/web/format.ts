// Figures as people read them. An unknown figure is a dash, never a zero.
export const UNKNOWN = '–';

export type Format = (value: number | null | undefined) => string;

const known =
  (format: (value: number) => string): Format =>
  (value) =>
    value === null || value === undefined || !Number.isFinite(value) ? UNKNOWN : format(value);

const short = (value: number) => String(Number(value.toFixed(Math.abs(value) < 10 ? 1 : 0)));
const compactFormat = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

export const count = known((value) => Math.round(value).toLocaleString('en'));
export const compact = known((value) => compactFormat.format(value));
export const percent = known((share) => `${short(share * 100)}%`);
export const plural = (n: number, noun: string, nouns = `${noun}s`) => `${count(n)} ${n === 1 ? noun : nouns}`;

export const bytes = known((value) => {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, value)) / 10));
  return `${short(value / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
});

export const duration = known((ms) => {
  const size = Math.abs(ms);
  if (size < 999.5) return `${short(ms)} ms`;
  if (size < 120_000) return `${Number((ms / 1000).toPrecision(3))} s`;
  if (size < 7_200_000) return `${short(ms / 60_000)} min`;
  return size < 172_800_000 ? `${short(ms / 3_600_000)} h` : `${short(ms / 86_400_000)} d`;
});

/** A time since something, which needs no fractions of a second. */
export const age = known((ms) => duration(Math.max(1, Math.round(ms / 1000)) * 1000));

const two = (value: number) => String(value).padStart(2, '0');

/** The time of day, in the browser's zone. */
export const clock = known((ms) => {
  const date = new Date(ms);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(':');
});

/** The time of day, with the date unless it is today's. */
export const moment = known((ms) => {
  const date = new Date(ms);
  if (date.toDateString() === new Date().toDateString()) return clock(ms);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())} ${clock(ms)}`;
});

/** `NOT_READY` as `Not ready`. */
export const sentenceCase = (text: string) =>
  text.charAt(0).toUpperCase() + text.slice(1).toLowerCase().replace(/[_-]/g, ' ');
