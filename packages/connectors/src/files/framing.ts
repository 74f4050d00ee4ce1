// Where records end, for the driver, which cuts files without parsing them.
import { afterLastLineEnd, countLines, endOfLine, lineTooLong, startOfNextLine } from '@millrace/storage';
import { cellsOf, isEmptyRow } from './csv/cells.js';
import type { Layout } from './csv/layout.js';
import { rowAt, rowTooLong, skipLines } from './csv/rows.js';

/** Whole records, each with its line end, from the start of some bytes. */
export interface Span {
  readonly end: number;
  readonly lines: number;
  readonly records: number;
}

export interface Block {
  /** One byte for each code unit. It starts where a record does. */
  readonly units: Buffer;
  /** The number of its first line. */
  readonly line: number;
  readonly layout: Layout | undefined;
}

function lineSpan(units: Buffer, maxRecords: number): Span {
  let end = afterLastLineEnd(units);
  let lines = countLines(units.subarray(0, end));
  if (lines > maxRecords) for (end = 0, lines = 0; lines < maxRecords; lines++) end = startOfNextLine(units, end);
  return { end, lines, records: lines };
}

/** With `isFinal`, a quote that is still open will never be closed. */
export function spanOf({ units, line, layout }: Block, maxRecords: number, isFinal = false): Span {
  if (!layout) return lineSpan(units, maxRecords);
  let { end, lines } = skipLines(units, layout.firstLine - line);
  if (line + lines < layout.firstLine) return { end, lines, records: 0 };
  if (!units.includes('"', end)) {
    const rows = lineSpan(units.subarray(end), maxRecords);
    return { end: end + rows.end, lines: lines + rows.lines, records: rows.records };
  }
  let records = 0;
  for (; records < maxRecords && end < units.length; records++) {
    const row = rowAt(units, end, layout, isFinal);
    if (!row || row.end === row.next) break;
    [end, lines] = [row.next, lines + row.lines];
  }
  return { end, lines, records };
}

export const hasLineEnd = (units: Buffer, from: number): boolean => endOfLine(units, from) < units.length;

/** The error for a block that is past the limit and holds no whole record. */
export function tooLong({ units, line }: Block, location: string, maxLineBytes: number): Error {
  return (hasLineEnd(units, 0) ? rowTooLong : lineTooLong)(`${location}:${line}`, maxLineBytes);
}

/** Whether a last row with no line end plainly lacks something: a closing quote, or cells. */
export function isPartialRow(text: string, layout: Layout, padsRows: boolean): boolean {
  const row = rowAt(Buffer.from(text), 0, layout, false);
  if (!row) return true;
  const [cells] = row.isMalformed || padsRows ? [] : cellsOf([text], layout);
  return cells !== undefined && cells.length < layout.named && !isEmptyRow(text, cells);
}
