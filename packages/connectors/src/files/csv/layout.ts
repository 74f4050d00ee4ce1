// Works out a CSV file's delimiter, header and columns from its first rows, on the driver.
import { isUtf8 } from 'node:buffer';
import { MillraceError } from '@millrace/common';
import { CR, invalidText } from '@millrace/storage';
import { cellsOf, isBlank, isEmptyRow } from './cells.js';
import { filledCells, findHeader, fitsUnder, looksLikeData, type SampleRow } from './find-header.js';
import { unescapeFormulas } from './formulas.js';
import type { CsvSourceOptions } from './options.js';
import { type Dialect, type Row, rowAt, skipLines } from './rows.js';

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_ROWS = 64;
/** So many rows of one cell are a table of one column, and no longer a title. */
const SURE_ROWS = 16;
/** The driver holds the cells of the sample, and every task and batch the names of the columns. */
const MAX_CELLS = 100_000;
const EXCERPT_CHARS = 60;

export interface Layout extends Dialect {
  readonly columns: readonly string[];
  /** The columns after this many have no name in the header. A row need not have them. */
  readonly named: number;
  /** The first line that may hold data. */
  readonly firstLine: number;
  /** Whether lines end in CR or CRLF, so that those inside cells do too. */
  readonly hasCr: boolean;
  /** The options that it came from. With others it is worked out again, so that a wrong one can be put right. */
  readonly basis: string;
}

export interface LayoutOptions extends CsvSourceOptions {
  readonly encoding: string | undefined;
}

/** The start of a file, as UTF-8. */
export interface Sample {
  readonly location: string;
  readonly bytes: Buffer;
  readonly encoding: string;
  /** `all` of a finished file, all `so far` of one that may grow, or a `part` in whole lines. */
  readonly extent: 'all' | 'so far' | 'part';
}

export interface FoundLayout {
  readonly layout: Layout;
  /** Says which lines were taken for a title. */
  readonly note: string | undefined;
}

type PlacedRow = SampleRow & Row;

/** How the sample reads with one delimiter. */
interface Reading {
  readonly delimiter: string;
  readonly header: PlacedRow;
  readonly titles: readonly SampleRow[];
  readonly below: readonly SampleRow[];
  readonly rival: SampleRow | undefined;
  /** How many rows fit a table of several columns. */
  readonly score: number;
}

export const basisOf = (options: LayoutOptions): string => JSON.stringify(options);
const hasHeader = ({ header, columns }: CsvSourceOptions): boolean => header ?? columns === undefined;
const excerpt = ({ text }: SampleRow): string => JSON.stringify(text.slice(0, EXCERPT_CHARS));

function sampleRows({ bytes, extent }: Sample, from: { end: number; lines: number }, dialect: Dialect): PlacedRow[] {
  const found: PlacedRow[] = [];
  for (let [at, line] = [from.end, from.lines + 1]; at < bytes.length && found.length < SAMPLE_ROWS; ) {
    const row = rowAt(bytes, at, dialect, extent === 'all' || (extent === 'part' && found.length === 0));
    if (!row || (row.end === row.next && extent !== 'all')) break;
    const text = bytes.toString('utf8', row.start, row.end);
    if (row.width > MAX_CELLS) found.push({ ...row, line, text, cells: [], isMalformed: true });
    else if (!isBlank(text.replaceAll(dialect.delimiter, ''))) found.push({ ...row, line, text, cells: [] });
    [at, line] = [row.next, line + row.lines];
  }
  const texts = found.map(({ text, isMalformed }) => (isMalformed ? undefined : text));
  return cellsOf(texts, dialect).flatMap((cells, index) => {
    const row = found[index] as PlacedRow;
    return cells && isEmptyRow(row.text, cells) ? [] : [{ ...row, cells: cells ?? [] }];
  });
}

function readingOf(rows: readonly PlacedRow[], delimiter: string, options: CsvSourceOptions): Reading {
  const seeksHeader = hasHeader(options) && options.skipLines === undefined;
  const { index, rival } = seeksHeader ? findHeader(rows, options.padRows === true) : { index: 0, rival: undefined };
  const [header, ...below] = rows.slice(index) as [PlacedRow, ...PlacedRow[]];
  const top = rival ?? header;
  const score = top.cells.length < 2 ? 0 : rows.slice(index).filter((row) => fitsUnder(top, row)).length;
  return { delimiter, header, titles: rows.slice(0, index), below, rival, score };
}

/** The likeliest first. */
function readings(sample: Sample, options: CsvSourceOptions): Reading[] {
  const declared = /^"?sep=([\t -~])"?[,;\t]*[\r\n]/i.exec(sample.bytes.toString('latin1', 0, 1024))?.[1];
  const from = skipLines(sample.bytes, Math.max(options.skipLines ?? 0, declared ? 1 : 0));
  if (from.lines < (options.skipLines ?? 0)) return [];
  const given = options.delimiter ?? declared;
  const delimiters = given ? [given] : DELIMITERS.filter((each) => each === ',' || sample.bytes.includes(each));
  const fitsColumns = ({ header }: Reading): number => Number(header.cells.length === options.columns?.length);
  return delimiters
    .flatMap((delimiter) => {
      const rows = sampleRows(sample, from, { delimiter, quote: options.quote ?? true, trim: true });
      return rows.length > 0 ? [readingOf(rows, delimiter, options)] : [];
    })
    .sort((a, b) => fitsColumns(b) - fitsColumns(a) || b.score - a.score || a.header.line - b.header.line);
}

function doubt([best, second]: readonly [Reading, ...Reading[]], options: CsvSourceOptions) {
  const { header, rival, below, score } = best;
  const isSettledByColumns = header.cells.length === options.columns?.length;
  const isTie = score > 0 && second?.score === score && second.header.line === header.line;
  if (isTie && (!isSettledByColumns || second.header.cells.length === header.cells.length)) {
    const [one, other] = [best, second].map(({ delimiter }) => JSON.stringify(delimiter));
    return { cause: `can be split at ${one} or at ${other}`, hint: `Set { delimiter: ${one} } or the other.` };
  }
  if (!hasHeader(options)) return undefined;
  if (header.cells.length === 0) {
    return {
      cause: 'should be the header, and has a quote that is not closed properly',
      hint: 'Mend it, pass over it with `skipLines`, or set `delimiter` or { quote: false }.',
    };
  }
  if (rival) {
    return {
      cause: `may be the header, or a title above the header in line ${rival.line}`,
      hint: `Set { skipLines: ${header.line - 1} } if it is the header, or { skipLines: ${rival.line - 1} } if it is a title.`,
    };
  }
  if (options.header || !below[0] || !looksLikeData(header, below[0])) return undefined;
  return {
    cause: 'should be the header, and looks like data',
    hint: 'If the file has no header, set `columns` to a list of names, or { header: false }. If this is the header, set { header: true }.',
  };
}

/** No cell may hide another, so an empty name becomes `column3`, and a repeated one `name_2`. */
function distinctNames(names: readonly string[]): string[] {
  const [taken, firsts] = [new Set(names), new Set(names)];
  const counts = new Map<string, number>();
  return names.map((name, index) => {
    const stem = name === '' ? `column${index + 1}` : name;
    let count = counts.get(stem) ?? 1;
    let chosen = stem;
    if (name === '' || !firsts.delete(name)) while (taken.has(chosen)) chosen = `${stem}_${++count}`;
    counts.set(stem, count);
    taken.add(chosen);
    return chosen;
  });
}

function layoutOf({ header, delimiter }: Reading, { bytes }: Sample, options: LayoutOptions): Layout {
  const cells = options.escapeFormulas === false ? header.cells : unescapeFormulas(header.text, [...header.cells]);
  const names = hasHeader(options) ? cells.map((name) => name.replace(/\r\n?/g, '\n')) : cells.map(() => '');
  const columns = options.columns ?? distinctNames(names);
  const isNamedByHeader = hasHeader(options) && !options.columns;
  const [, ...later] = header.text.split(delimiter);
  const isPadded = hasHeader(options) && names.length > 1 && later.every((cell) => cell.startsWith(' '));
  return {
    ...{ delimiter, quote: options.quote ?? true, trim: options.trim ?? isPadded, columns },
    named: isNamedByHeader ? names.findLastIndex((name) => name !== '') + 1 : columns.length,
    firstLine: header.line + (hasHeader(options) ? header.lines : 0),
    hasCr: bytes[header.end] === CR,
    basis: basisOf(options),
  };
}

/** Undefined if the sample has no table, or too little of one to go by. Throws `AMBIGUOUS_CSV` rather than guess. */
export function findLayout(sample: Sample, options: LayoutOptions): FoundLayout | undefined {
  const [best, ...others] = readings(sample, options);
  if (!best) return undefined;
  const { header, titles, below } = best;
  const where = `${sample.location}:${header.line}`;
  if (header.width > MAX_CELLS) {
    throw new MillraceError('LINE_TOO_LONG', `${where} has ${header.width} columns, and the limit is ${MAX_CELLS}.`, {
      hint: "Check the file's line ends, or read it with { format: 'text' }.",
    });
  }
  const problem = doubt([best, ...others], options);
  const isGiven = options.delimiter !== undefined && (options.skipLines !== undefined || !hasHeader(options));
  const isEvident = isGiven || (filledCells(header) > 1 && best.score > 1);
  if (sample.extent === 'so far' && below.length < SURE_ROWS && (problem || !isEvident)) return undefined;
  if (problem) {
    throw new MillraceError('AMBIGUOUS_CSV', `${where} ${problem.cause}: ${excerpt(header)}. ${problem.hint}`);
  }
  // With no row to read, nothing is fixed yet: this may be a title, or a header that is still being written.
  const isBare = hasHeader(options) && below.length === 0 && (titles.length === 0 || header.end === header.next);
  if (isBare && sample.extent !== 'part') return undefined;
  const raw = sample.bytes.subarray(header.start, header.end);
  if (hasHeader(options) && !isUtf8(raw)) throw invalidText(where, raw, sample.encoding);
  const note =
    titles[0] &&
    `${where} is taken for the header, and what is above it for a title: ${excerpt(titles[0])}. Set skipLines to choose the header yourself.`;
  return { layout: layoutOf(best, sample, options), note };
}
