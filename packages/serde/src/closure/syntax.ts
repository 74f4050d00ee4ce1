// Parsing, loaded on first use: task threads seldom need it.
import { createRequire } from 'node:module';
import type { AnyNode, Program } from 'acorn';
import type { Position } from './format.js';

const load = createRequire(import.meta.url);

/** Parses a fragment, which may use names (`super`, `#field`) that only its surroundings define. */
export function parse(text: string, sourceType: 'module' | 'script'): Program | undefined {
  const acorn: typeof import('acorn') = load('acorn');
  try {
    return acorn.parse(text, {
      ecmaVersion: 'latest',
      sourceType,
      ranges: true,
      allowSuperOutsideMethod: true,
      checkPrivateFields: false,
    });
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

/** @internal The uses of variables that `program` does not declare. Its type comes from a package that users lack. */
export function freeReferences(program: Program) {
  const { analyze }: typeof import('eslint-scope') = load('eslint-scope');
  const options = { ecmaVersion: 2022, sourceType: 'module', ignoreEval: true, fallback: 'iteration' } as const;
  return analyze(program as Parameters<typeof analyze>[0], options).globalScope?.through ?? [];
}

export function childrenOf(node: AnyNode): AnyNode[] {
  return Object.values(node)
    .flat()
    .filter((child): child is AnyNode => typeof child?.type === 'string');
}

export function positionIn(text: string, offset: number): Position {
  const lines = text.slice(0, offset).split(/\r\n|[\n\r\u2028\u2029]/);
  return { line: lines.length - 1, column: lines.at(-1)?.length ?? 0 };
}

/** Overwrites a range, keeping every later line and column where it was. */
export function overwrite(text: string, start: number, end: number, replacement = ''): string {
  const blank = text.slice(start, end).replace(/[^\n\r\u2028\u2029]/g, ' ');
  return text.slice(0, start) + replacement + blank.slice(replacement.length) + text.slice(end);
}
