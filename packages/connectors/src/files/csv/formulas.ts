// A spreadsheet runs a cell that starts like a formula, and takes it for text if an apostrophe comes first. A cell that
// already has apostrophes there gets one more, so that taking one away gives back every string as it was.
const FORMULA = /^'*[=+\-@\t\r＝＋－＠]/;

export const escapeFormula = (cell: string): string => (FORMULA.test(cell) ? `'${cell}` : cell);

/** Only a quoted cell can have been escaped, so `'-'` in a file from elsewhere stays as it is. */
export function unescapeFormulas(row: string, cells: string[]): string[] {
  if (!row.includes(`"'`)) return cells;
  // Cells are in order, so each search goes on from the last find. One that fails is for an unquoted cell.
  let from = 0;
  return cells.map((cell) => {
    if (!cell.startsWith("'") || !FORMULA.test(cell)) return cell;
    const at = row.indexOf(`"${cell.replaceAll('"', '""')}"`, from);
    if (at < 0) return cell;
    from = at + 1;
    return cell.slice(1);
  });
}
