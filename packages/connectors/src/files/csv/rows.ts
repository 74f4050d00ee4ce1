// Where CSV rows end. The driver and the tasks both go by this, so a piece never ends inside a row. Cells are left to
// csv-parse, which cannot say where a row ends without decoding it, nor go on after a stray quote.
import { formatSize, MillraceError } from '@millrace/common';
import { CR, countLines, endOfLine, LF, startOfNextLine } from '@millrace/storage';

const QUOTE = 0x22;
const SPACE = 0x20;
const TAB = 0x09;

export interface Dialect {
  /** One ASCII character. */
  readonly delimiter: string;
  /** False if `"` is a character like any other. */
  readonly quote: boolean;
  /** Whether blanks around a cell are dropped. */
  readonly trim: boolean;
}

export interface Row {
  readonly start: number;
  /** Before its line end. */
  readonly end: number;
  readonly next: number;
  readonly lines: number;
  /** Its number of cells. */
  readonly width: number;
  /** Set if a quoted cell is not closed properly. The row then ends with the line on which that cell starts. */
  readonly isMalformed: boolean;
}

/** The index of the quote that ends the cell which `open` starts, or -1. */
function closingQuote(bytes: Buffer, open: number): number {
  let at = bytes.indexOf(QUOTE, open + 1);
  while (at >= 0 && bytes[at + 1] === QUOTE) at = bytes.indexOf(QUOTE, at + 2);
  return at;
}

/**
 * The row that begins at `start`, which may lack its line end. It is undefined if a quote is still open where the
 * bytes end, unless `isFinal` says that no more will follow.
 */
export function rowAt(bytes: Buffer, start: number, dialect: Dialect, isFinal: boolean): Row | undefined {
  const delimiter = dialect.delimiter.charCodeAt(0);
  const isPadding = (byte: number | undefined): boolean =>
    dialect.trim && byte !== delimiter && (byte === SPACE || byte === TAB);
  const endsCell = (byte: number | undefined): boolean =>
    byte === delimiter || byte === LF || byte === CR || byte === undefined;
  let [at, width, hasQuotes, isMalformed] = [start, 1, false, false];
  for (; ; at++, width++) {
    while (isPadding(bytes[at])) at++;
    if (dialect.quote && bytes[at] === QUOTE) {
      const open = at;
      const close = closingQuote(bytes, open);
      if (close < 0 && !isFinal) return undefined;
      for (at = close + 1; isPadding(bytes[at]); ) at++;
      hasQuotes = true;
      isMalformed = close < 0 || !endsCell(bytes[at]);
      if (isMalformed) at = endOfLine(bytes, open);
    } else {
      while (!endsCell(bytes[at])) at++;
    }
    if (bytes[at] !== delimiter) break;
  }
  const next = Math.min(bytes.length, at + (bytes[at] === CR && bytes[at + 1] === LF ? 2 : 1));
  const lines = hasQuotes ? countLines(bytes.subarray(start, next)) : 1;
  return { start, end: at, next, lines, width, isMalformed };
}

/** Passes over up to `most` lines that have their ends, whatever quotes they hold. */
export function skipLines(bytes: Buffer, most: number): { end: number; lines: number } {
  let [end, lines] = [0, 0];
  for (; lines < most && endOfLine(bytes, end) < bytes.length; lines++) end = startOfNextLine(bytes, end);
  return { end, lines };
}

export function rowTooLong(where: string, maxLineBytes: number): MillraceError {
  const message = `${where} starts a row that is longer than the limit of ${formatSize(maxLineBytes)}. It may have a quote that is never closed.`;
  return new MillraceError('LINE_TOO_LONG', message, {
    hint: 'Close the quote, set { quote: false } if the file does not quote its cells, or raise input.maxLineLength.',
  });
}
