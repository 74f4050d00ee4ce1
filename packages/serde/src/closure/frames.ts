// Turns positions in bundled and shipped code into the user's own. No source map is read until one is asked for.
import { SourceMap, type SourceMapping } from 'node:module';
import { fileURLToPath } from 'node:url';
import { setFrameMapper } from '@millrace/common';
import { BUNDLE_SCRIPT, type Code, type Origin, type Position } from './format.js';
import { RecentCache } from './recent-cache.js';

export interface Place extends Position {
  readonly file: string;
  /** The identifier here, if a compiler renamed it. */
  readonly name?: string | undefined;
}

const SHIPPED_URL = 'millrace-task:';
const FRAME = /^at (?:async )?(?:(.*?) \()?(.+):(\d+):(\d+)\)?$/;

const shipped = new RecentCache<string, { code: Code; sourceMap: string | undefined }>(4096);
const parsed = new RecentCache<string, SourceMap>(32);
let bundle: { url: string; sourceMap: () => string } | undefined;

export const toPath = (url: string): string => (url.startsWith('file:') ? fileURLToPath(url) : url);
export const formatPlace = ({ file, line }: Place): string => `${file}:${line + 1}`;

export function decodeSourceMapUrl(url: string): string {
  return Buffer.from(url.slice(url.indexOf(',') + 1), 'base64').toString();
}

export function mapBundleFrames(url: string, sourceMap: () => string): void {
  bundle = { url, sourceMap };
  setFrameMapper(mapFrame);
}

/** The URL under which `code` appears in stack traces. */
export function nameShippedCode(code: Code, sourceMap: string | undefined): string {
  if (code.origin === undefined) return `millrace:${code.hash}`;
  const url = SHIPPED_URL + code.hash;
  if (!shipped.get(url)) shipped.set(url, { code, sourceMap });
  setFrameMapper(mapFrame);
  return url;
}

/** The position in a script of a position in the function that starts at `origin`. */
export function within(origin: Origin, { line, column }: Position): Origin {
  return { script: origin.script, line: origin.line + line, column: line === 0 ? origin.column + column : column };
}

function locateShipped({ script, line, column }: Origin): Place | undefined {
  const found = shipped.get(script);
  if (!found?.code.origin || line === 0) return undefined;
  let original = column;
  for (const insertion of found.code.insertions) {
    if (insertion.line !== line - 1 || insertion.column >= original) continue;
    original = Math.max(insertion.column, original - insertion.length);
  }
  return locate(within(found.code.origin, { line: line - 1, column: original }), found.sourceMap);
}

/** Undefined for code that the user did not write: the bundle's own helpers. */
export function locate(origin: Origin, sourceMap?: string): Place | undefined {
  const { script, line, column } = origin;
  if (script.startsWith(SHIPPED_URL)) return locateShipped(origin);
  const inBundle = script === BUNDLE_SCRIPT;
  const json = inBundle ? bundle?.sourceMap() : sourceMap;
  if (json === undefined) return { file: toPath(script), line, column };
  const map = parsed.get(json) ?? parsed.set(json, new SourceMap(JSON.parse(json)));
  const entry: Partial<SourceMapping> & { name?: string } = map.findEntry(line, column);
  if (entry.generatedLine !== line || !entry.originalSource || entry.originalSource.startsWith('millrace:')) return;
  return {
    file: inBundle ? decodeURIComponent(entry.originalSource) : toPath(entry.originalSource),
    line: entry.originalLine ?? 0,
    column: entry.originalColumn ?? 0,
    name: entry.generatedColumn === column ? entry.name : undefined,
  };
}

function mapFrame(frame: string): string {
  const [, name, url = '', line, column] = FRAME.exec(frame) ?? [];
  const script = url === bundle?.url ? BUNDLE_SCRIPT : url;
  if (script !== BUNDLE_SCRIPT && !url.startsWith(SHIPPED_URL)) return frame;
  const place = locate({ script, line: Number(line) - 1, column: Number(column) - 1 });
  if (!place) return `at millrace:generated:${line}:${column}`;
  const where = `${formatPlace(place)}:${place.column + 1}`;
  // V8 calls a nameless shipped function `eval`, and names a bundled module's top level after its file.
  return name === undefined || /\beval( \[as .*\])?$|\.[cm]?[jt]sx?$/.test(name)
    ? `at ${where}`
    : `at ${name} (${where})`;
}
