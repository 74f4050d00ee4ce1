// Where a function was written, and by whom.
import { existsSync, readFileSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { BUNDLE_SCRIPT, type Origin, type Position } from './format.js';
import { decodeSourceMapUrl, locate, type Place, toPath, within } from './frames.js';
import type { FunctionSource } from './function-source.js';
import { findScript, type Internals, inspectFunction, type Script } from './inspector.js';
import { currentProgram } from './program.js';

const ENGINE_FOLDER = toPath(new URL('.', import.meta.url).href);

export interface Site {
  /** Unset for the engine's code and for Node's. */
  readonly origin: Origin | undefined;
  /** Unset for bundled code as well. */
  readonly script: Script | undefined;
}

const sourceMaps = new WeakMap<Script, string | undefined>();
let bundleScriptId: string | undefined;

export function isInBundle({ location }: Internals): boolean {
  const program = currentProgram();
  if (!program) return false;
  bundleScriptId ??= inspectFunction(program.link.evaluate).location?.scriptId;
  return location?.scriptId === bundleScriptId;
}

/** The file behind a script, if there is one. */
export function fileOf(script: Script | undefined): string | undefined {
  const path = script && toPath(script.url);
  return path && isAbsolute(path) ? path : undefined;
}

export function siteOf(source: FunctionSource, internals: Internals): Site {
  const { location } = internals;
  const bundled = isInBundle(internals);
  // Listing scripts takes tens of milliseconds, which a bundled program should not pay for the engine's functions.
  const isEngine = !bundled && currentProgram()?.isSelfContained(internals.scopes);
  if (!location || isEngine) return { origin: undefined, script: undefined };
  const script = bundled ? undefined : findScript(location.scriptId);
  if (script && (/^(node:|millrace:|$)/.test(script.url) || fileOf(script)?.startsWith(ENGINE_FOLDER))) {
    return { origin: undefined, script: undefined };
  }
  const { anchor } = source;
  const column = anchor.line === 0 ? location.column - anchor.column : 0;
  return { origin: { script: script?.url ?? BUNDLE_SCRIPT, line: location.line - anchor.line, column }, script };
}

function readSourceMap(script: Script): string | undefined {
  const file = fileOf(script);
  if (!file || !script.sourceMapUrl) return undefined;
  const inline = script.sourceMapUrl.startsWith('data:');
  const base = inline ? pathToFileURL(file) : new URL(script.sourceMapUrl, pathToFileURL(file));
  if (!inline && (base.protocol !== 'file:' || !existsSync(base))) return undefined;
  try {
    const map = JSON.parse(inline ? decodeSourceMapUrl(script.sourceMapUrl) : readFileSync(base, 'utf8'));
    const sources = map.sources.map((name: string) => new URL(name, base).href);
    return JSON.stringify({ version: 3, sources, names: map.names, mappings: map.mappings });
  } catch {
    // A damaged map costs only the original line numbers.
    return undefined;
  }
}

/** Without the sources' text, so that it is small enough to travel with the code. */
export function sourceMapOf(script: Script | undefined): string | undefined {
  if (script && !sourceMaps.has(script)) sourceMaps.set(script, readSourceMap(script));
  return script && sourceMaps.get(script);
}

/** The user's own file and line for a position in a function's text. */
export function placeIn({ origin, script }: Site, position: Position): Place | undefined {
  return origin && locate(within(origin, position), sourceMapOf(script));
}

export const isInPackage = (file: string): boolean => /(^|[\\/])node_modules[\\/]/.test(file);
