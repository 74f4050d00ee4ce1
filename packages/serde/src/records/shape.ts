import { defineOwn } from './describe.js';
import { MAX_COLUMN_FIELDS } from './format.js';
import type { Fields } from './key-kind.js';

/** Compiling costs about as much as building some hundreds of objects, but it is kept for later chunks. */
const COMPILE_AFTER_OBJECTS = 32;
const MAX_COMPILED_SHAPES = 512;

interface ValueSource {
  value(depth: number): unknown;
}

interface Compiled {
  read(source: ValueSource, depth: number): Fields;
  join(columns: readonly unknown[][], count: number): Fields[];
}

const compiledShapes = new Map<string, Compiled>();

/**
 * Builds decoded objects that have these property names. A shape in steady use gets compiled object literals, which
 * V8 allocates in one step and with one hidden class, so that the user's code that reads them stays monomorphic.
 */
export class Shape {
  readonly names: readonly string[];
  private built = 0;
  private compiled: Compiled | undefined;

  constructor(names: readonly string[]) {
    this.names = names;
  }

  /** An object from the next values of `source`. */
  read(source: ValueSource, depth: number): Fields {
    const compiled = this.compiled ?? this.use(1);
    if (compiled) return compiled.read(source, depth);
    const object: Fields = {};
    for (const name of this.names) assign(object, name, source.value(depth));
    return object;
  }

  /** Objects from one column for each name. */
  join(columns: readonly unknown[][], count: number): Fields[] {
    const compiled = this.compiled ?? this.use(count);
    if (compiled) return compiled.join(columns, count);
    return Array.from({ length: count }, (_, row) => {
      const object: Fields = {};
      for (const [field, name] of this.names.entries()) assign(object, name, columns[field]?.[row]);
      return object;
    });
  }

  private use(objects: number): Compiled | undefined {
    this.built += objects;
    if (this.built < COMPILE_AFTER_OBJECTS || this.names.length > MAX_COLUMN_FIELDS) return undefined;
    const id = JSON.stringify(this.names);
    this.compiled = compiledShapes.get(id) ?? compile(this.names);
    if (compiledShapes.size >= MAX_COMPILED_SHAPES) compiledShapes.clear();
    compiledShapes.set(id, this.compiled);
    return this.compiled;
  }
}

function assign(object: Fields, name: string, value: unknown): void {
  if (name === '__proto__') defineOwn(object, name, value);
  else object[name] = value;
}

function compile(names: readonly string[]): Compiled {
  // Names are data, and enter the code only as JSON strings. Unless it is computed, `__proto__` sets the prototype.
  const keys = names.map((name) => (name === '__proto__' ? '["__proto__"]' : JSON.stringify(name)));
  const literal = (value: (field: number) => string) => `{ ${keys.map((key, field) => `${key}: ${value(field)}`)} }`;
  return new Function(`return {
    read(source, depth) { return ${literal(() => 'source.value(depth)')}; },
    join([${keys.map((_, field) => `column${field}`)}], count) {
      const rows = new Array(count);
      for (let i = 0; i < count; i++) rows[i] = ${literal((field) => `column${field}[i]`)};
      return rows;
    },
  };`)();
}
