// Reads source files as editors save them.
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { Loader, Plugin } from 'esbuild';

const LOADERS: Record<string, Loader> = {
  '': 'js',
  '.js': 'js',
  '.mjs': 'js',
  '.cjs': 'js',
  '.jsx': 'jsx',
  '.ts': 'ts',
  '.mts': 'ts',
  '.cts': 'ts',
  '.tsx': 'tsx',
};
const UTF_16_MARKS: Record<string, string> = { fffe: 'utf-16le', feff: 'utf-16be' };

/** A code file without its byte-order mark and shebang. Undefined for other files, such as JSON. */
export async function readSource(path: string): Promise<{ contents: string; loader: Loader } | undefined> {
  const loader = LOADERS[extname(path).toLowerCase()];
  if (!loader) return undefined;
  const bytes = await readFile(path);
  const text = new TextDecoder(UTF_16_MARKS[bytes.toString('hex', 0, 2)] ?? 'utf-8').decode(bytes);
  return { contents: text.replace(/^#!.*/, ''), loader };
}

/** Node runs such a file too, so this is no error: the bytes are often in a comment. */
export function encodingWarning(file: string, text: string): string | undefined {
  const line = text.split('\n').findIndex((each) => each.includes('\uFFFD'));
  return line < 0 ? undefined : `${file}:${line + 1}: This line is not valid UTF-8. Save the file as UTF-8.`;
}

export const escapeRegExp = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** Reads the entry and TypeScript files. esbuild reads the rest, which are mostly packages, faster by itself. */
export function ownSources(entry: string): Plugin {
  const filter = new RegExp(`\\.[cm]?tsx?$|^${escapeRegExp(entry)}$`);
  return { name: 'sources', setup: (bundler) => bundler.onLoad({ filter }, ({ path }) => readSource(path)) };
}
