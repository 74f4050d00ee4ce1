// What the parts of the report share: where the build is, and Markdown.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli.js');

export const code = (text: string | undefined): string => (text === undefined ? '' : `\`${text}\``);
export const codeList = (items: Iterable<string>): string => Array.from(items, code).join(', ');

/** Not padded, so that a change to one row is a change to one line. */
export function table(heads: readonly string[], rows: readonly (readonly string[])[]): string {
  return [heads, heads.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n');
}
