// Tells a header from the titles above it and the data below it, by the shape of a file's first rows.
import { isBlank } from './cells.js';

/** A row that is not empty. A malformed one has no cells. */
export interface SampleRow {
  readonly line: number;
  readonly lines: number;
  readonly text: string;
  readonly cells: readonly string[];
}

export interface HeaderChoice {
  readonly index: number;
  /** A later row that might as well be the header. */
  readonly rival?: SampleRow | undefined;
}

const NUMBER_OR_DATE = /^[-+]?\d[\d.,:/ TZ+-]*$/;
const YEAR = /^(19|20)\d\d$/;

const isNumeric = (cell: string | undefined): boolean => NUMBER_OR_DATE.test(cell ?? '');
const usedWidth = ({ cells }: SampleRow): number => cells.findLastIndex((cell) => !isBlank(cell)) + 1;
export const filledCells = ({ cells }: SampleRow): number => cells.filter((cell) => !isBlank(cell)).length;

/** Empty cells past the last column do no harm. */
export const fitsUnder = (header: SampleRow, row: SampleRow): boolean =>
  row.cells.length >= usedWidth(header) && usedWidth(row) <= header.cells.length;

/** The number of cells in the rows that hold most of the cells. */
function commonWidth(rows: readonly SampleRow[]): number {
  const weights = new Map<number, number>();
  for (const { cells } of rows) weights.set(cells.length, (weights.get(cells.length) ?? 0) + cells.length);
  return [...weights].reduce((best, entry) => (entry[1] > best[1] ? entry : best))[0];
}

/** Whether a row is all words, and stands above a column of numbers. */
function namesNumbers(row: SampleRow, below: readonly SampleRow[]): boolean {
  const holdsNumbers = (_: string, column: number): boolean =>
    below.filter(({ cells }) => isNumeric(cells[column])).length * 2 > below.length;
  return !row.cells.some(isNumeric) && row.cells.some((cell, column) => !isBlank(cell) && holdsNumbers(cell, column));
}

/** Whether a row has numbers just where the next has them. Years may well be the names of columns. */
export function looksLikeData(row: SampleRow, next: SampleRow): boolean {
  const isAlike = (cell: string, column: number): boolean => {
    const under = next.cells[column] ?? '';
    if (isBlank(cell) || isBlank(under)) return true;
    return isNumeric(cell) === isNumeric(under) && (!YEAR.test(cell) || YEAR.test(under));
  };
  return row.cells.some(isNumeric) && row.cells.every(isAlike);
}

const hasGap = (row: SampleRow | undefined, next: SampleRow | undefined): boolean =>
  row !== undefined && next !== undefined && row.line + row.lines < next.line;

const isComment = ({ text }: SampleRow): boolean => /^#\s/.test(text);

/** NumPy and others put `# ` before the header itself, which then has data right under it. */
function isRemark(row: SampleRow, [next, ...below]: readonly SampleRow[]): boolean {
  return isComment(row) && (!next || isComment(next) || !fitsUnder(row, next) || namesNumbers(next, below));
}

/** `rows` must not be empty. With `padsRows`, the header may be wider than all of them. */
export function findHeader(rows: readonly SampleRow[], padsRows: boolean): HeaderChoice {
  const width = commonWidth(rows);
  const table = rows.filter(({ cells }) => cells.length === width);
  const [used, filled] = [Math.max(...table.map(usedWidth)), Math.max(...table.map(filledCells))];
  const spansTable = (row: SampleRow, at: number): boolean => {
    const isAsWide = row.cells.length >= used && (padsRows || usedWidth(row) <= width);
    return isAsWide && filledCells(row) * 2 > filled && !isRemark(row, rows.slice(at + 1));
  };
  const index = filled < 2 ? 0 : Math.max(0, rows.findIndex(spansTable));
  const [candidate, ...below] = rows.slice(index) as [SampleRow, ...SampleRow[]];
  const [next] = below;
  const isTitle = (row: SampleRow): boolean =>
    isComment(row) || (filledCells(row) <= 1 && (row.cells.length !== width || width > 2));
  const firstOther = rows.slice(0, index).findIndex((row) => !isTitle(row));
  const isSetOff = hasGap(rows[index - 1], candidate) && !hasGap(candidate, next);

  if (index > 0 && candidate.cells.every(isNumeric) && !isSetOff) return { index: Math.max(0, firstOther) };
  if (firstOther < 0 || isSetOff || namesNumbers(candidate, below)) {
    // Names of groups of columns leave gaps, and the real names follow.
    const isGroups = next && filledCells(next) > filledCells(candidate) && namesNumbers(next, below.slice(1));
    return { index, rival: isGroups ? next : undefined };
  }
  // What is left is a header above ragged rows, or else a title with a delimiter in it.
  const isRagged = !next || candidate.cells.some(isNumeric) || usedWidth(rows[firstOther] as SampleRow) > width;
  return { index: firstOther, rival: isRagged ? undefined : candidate };
}
