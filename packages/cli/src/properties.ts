import { MillraceError } from '@millrace/common';

export interface Property {
  readonly key: string;
  readonly value: string;
  readonly line: number;
}

/** Other backslashes stand for themselves, so that `C:\temp\new` is the path that it looks like. */
const ESCAPE = /\\(?:u([0-9a-fA-F]{4})|([\\:=#! ]))/g;

const unescaped = (text: string): string =>
  text.replace(
    ESCAPE,
    (_, hex?: string, plain?: string) => plain ?? String.fromCharCode(Number.parseInt(hex ?? '', 16)),
  );

function continues(line: string): boolean {
  let backslashes = 0;
  while (line.at(-1 - backslashes) === '\\') backslashes++;
  return backslashes % 2 === 1;
}

/** A space that is escaped stays. Its backslash does not end the line, so the next line is an entry of its own. */
function withoutTrailingBlanks(line: string): string {
  const trimmed = line.trimEnd();
  return continues(trimmed) && line[trimmed.length] === ' ' ? `${trimmed} ` : trimmed;
}

function keyLength(line: string): number {
  let at = 0;
  while (at < line.length && !/[\s=:]/.test(line.charAt(at))) at += /^\\[\\:= ]/.test(line.slice(at, at + 2)) ? 2 : 1;
  return at;
}

/** Reads `key value`, `key=value` and `key: value`, with `#` and `!` comments and lines continued by a backslash. */
export function parseProperties(text: string, name: string): Property[] {
  const lines = text.split(/\r\n|\r|\n/).map((line) => line.trimStart());
  const properties: Property[] = [];
  for (let index = 0; index < lines.length; index++) {
    if (/^([#!]|$)/.test(lines[index] ?? '')) continue;
    const line = index + 1;
    let entry = '';
    while (continues(lines[index] ?? '')) entry += lines[index++]?.slice(0, -1);
    entry += lines[index] ?? '';
    entry = withoutTrailingBlanks(entry);
    const length = keyLength(entry);
    if (length === 0 || length >= entry.length) {
      throw new MillraceError('BAD_PROPERTIES', `${name}:${line}: this line needs both a key and a value.`, {
        hint: "Write 'key value' or 'key=value', and start a comment with #.",
      });
    }
    const value = entry.slice(length).trimStart().replace(/^[=:]/, '').trimStart();
    properties.push({ key: unescaped(entry.slice(0, length)), value: unescaped(value), line });
  }
  return properties;
}
