// Compiles a parser for objects whose names, and their order, are known.
import { MISS, type Values } from './values.js';

const MAX_VALUES = 96;
const MAX_NAME_LENGTH = 128;
const MAX_DEPTH = 4;

export interface Shape {
  /** The text before each value, and that after the last. */
  readonly between: readonly string[];
  /** Source that makes the object from `v0`, `v1` and so on. */
  readonly build: string;
}

/** Gives the object that starts at `start`, and leaves `values.at` after it; or gives `MISS`. */
export type ShapeParser = (values: Values, start: number) => unknown;

const hasFields = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && Object.keys(value).length > 0;

/** `space` is what follows each colon and comma. Undefined for a value that is better left to `JSON.parse`. */
export function shapeOf(sample: unknown, space: string): Shape | undefined {
  const between: string[] = [];
  let text = '';
  let fits = hasFields(sample);
  const walk = (value: unknown, depth: number): string => {
    if (!fits || !hasFields(value) || depth === MAX_DEPTH) {
      fits &&= between.push(text) <= MAX_VALUES;
      text = '';
      return `v${between.length - 1}`;
    }
    const fields = Object.entries(value).map(([name, field], at) => {
      // In an object literal, that name would set the prototype.
      fits &&= name !== '__proto__' && name.length <= MAX_NAME_LENGTH;
      text += `${at === 0 ? '{' : `,${space}`}${JSON.stringify(name)}:${space}`;
      return `${JSON.stringify(name)}: ${walk(field, depth + 1)}`;
    });
    text += '}';
    return `{ ${fields.join(', ')} }`;
  };
  const build = walk(sample, 0);
  return fits ? { between: [...between, text], build } : undefined;
}

/** Source that is true if `bytes` are at the offset `at`. It compares four at a time, and holds only numbers. */
function matchSource(bytes: Buffer, at: string): string {
  const tests = [`${at} + ${bytes.length} <= end`];
  for (let next = 0; next < bytes.length; next += bytes.length < 4 ? 1 : 4) {
    const from = Math.min(next, bytes.length - 4);
    if (from < 0) tests.push(`view.getUint8(${at} + ${next}) === ${bytes[next]}`);
    else tests.push(`view.getInt32(${at} + ${from}, true) === ${bytes.readInt32LE(from)}`);
  }
  return tests.join(' && ');
}

/** Shapes that are alike up to value `n` share the code that reads that far. */
function branchSource(shapes: readonly Shape[], n: number): string {
  const branches = [...new Set(shapes.map(({ between }) => between[n] as string))].map((text) => {
    const alike = shapes.filter(({ between }) => between[n] === text);
    const bytes = Buffer.from(text);
    const after = `at${n} + ${bytes.length}`;
    const ending = alike.find(({ between }) => between.length === n + 1);
    const rest = ending
      ? `values.at = ${after}; return ${ending.build};`
      : `const v${n} = values.read(${after});
         if (v${n} !== MISS) { const at${n + 1} = values.at; ${branchSource(alike, n + 1)} }`;
    return `if (${matchSource(bytes, `at${n}`)}) { ${rest} }`;
  });
  return branches.join('\n');
}

export function compileShapes(shapes: readonly Shape[]): ShapeParser {
  const source = `'use strict';
    return function parseShapes(values, at0) {
      const { view, end } = values;
      ${branchSource(shapes, 0)}
      return MISS;
    };`;
  return new Function('MISS', source)(MISS) as ShapeParser;
}
