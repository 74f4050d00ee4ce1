// Names that stand in the built code and in no table: environment variables and error codes.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './page.js';

function builtCode(): string {
  const files = readdirSync(join(ROOT, 'dist')).filter((name) => name.endsWith('.js'));
  return files.map((name) => readFileSync(join(ROOT, 'dist', name), 'utf8')).join('\n');
}

/** The names in capitals that `name` finds within any of the `places`. */
function namesIn(places: readonly RegExp[], name: RegExp): string[] {
  const text = builtCode();
  const names = places.flatMap((place) => text.match(place) ?? []).flatMap((found) => found.match(name) ?? []);
  return [...new Set(names)].sort();
}

/** Those that Millrace itself reads or sets. The clients of outside services read more. */
export const environmentVariables = (): string[] =>
  namesIn(
    [/\benv\d*\.[A-Z_\d]+/g, /\{[^{}]*\} = (?:process\.)?env\d*;/g, /"MILLRACE_[A-Z_]+"/g, /_VARIABLES = \[[^\]]*\]/g],
    /\b[A-Z][A-Z_\d]{3,}\b/g,
  );

/** A code is an error's first argument, or is held under a name such as `code` until then. */
export const errorCodes = (): string[] =>
  namesIn(
    [
      /new MillraceError\d*\(\s*[^,]+,/g,
      /\b(?:code\d*(?::| =)|ERROR_CODES =) (?:\{[^}]*\}|[^,;\n]+)/g,
      /\brefuse\d*\(response, [^\n]*/g,
    ],
    /(?<=(?<![=!]= )")[A-Z][A-Z_]{3,}(?=")/g,
  );
