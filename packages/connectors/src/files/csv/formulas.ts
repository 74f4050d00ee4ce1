// A spreadsheet runs a cell that starts like a formula, and takes it for text if an apostrophe comes first. A cell that
// already has apostrophes there gets one more, so that taking one away gives back every string as it was.
const FORMULA = /^'*[=+\-@\t\r＝＋－＠]/;

export const escapeFormula = (cell: string): string => (FORMULA.test(cell) ? `'${cell}` : cell);

/** Only a quoted cell can have been escaped, so `'-'` in a file from elsewhere stays as it is. */
export function unescapeFormulas(row: string, cells: string[]): string[] {
  if (!row.includes(`"'`)) return cells;
  const wasEscaped = (cell: string): boolean =>
    cell.startsWith("'") && FORMULA.test(cell) && row.includes(`"${cell.replaceAll('"', '""')}"`);
  return cells.map((cell) => (wasEscaped(cell) ? cell.slice(1) : cell));
}
