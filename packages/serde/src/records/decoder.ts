import type { ChunkReader } from './chunk-reader.js';
import { joinTuples, readFloats, readIntegers, readStrings } from './columns.js';
import { defineOwn } from './describe.js';
import { BINARY_TYPES, Column, damaged, ERROR_TYPES, MAX_SPLIT_DEPTH, MAX_VALUE_DEPTH, Tag } from './format.js';
import type { Fields } from './key-kind.js';
import { Shape } from './shape.js';

/** The inverse of `Encoder`, method for method. */
export class Decoder {
  private readonly input: ChunkReader;
  /** Of the chunk's classes, by number. */
  private readonly prototypes: readonly object[];
  private readonly shapes: Shape[] = [];

  constructor(input: ChunkReader, prototypes: readonly object[]) {
    this.input = input;
    this.prototypes = prototypes;
  }

  value(depth: number): unknown {
    const { input } = this;
    const tag = input.byte();
    if (tag >= Tag.smallInt) return tag - Tag.smallInt;
    switch (tag) {
      case Tag.string:
        return input.string();
      case Tag.int32:
        return input.view.getInt32(input.take(4), true);
      case Tag.float64:
        return input.float64();
      case Tag.undefined:
        return undefined;
      case Tag.null:
        return null;
      case Tag.false:
        return false;
      case Tag.true:
        return true;
      case Tag.bigint64:
        return input.view.getBigInt64(input.take(8), true);
      case Tag.bigint:
        return parseBigInt(input.string());
      case Tag.instance:
        return this.instance(deeper(depth));
      case Tag.error:
        return this.properties(this.builtIn(tag, depth), deeper(depth));
      default:
        return this.builtIn(tag, deeper(depth));
    }
  }

  private builtIn(tag: number, depth: number): object {
    const { input } = this;
    switch (tag) {
      case Tag.array:
        return this.column(input.count(), depth);
      case Tag.object:
        return this.shape().read(this, depth);
      case Tag.bareObject:
        return Object.setPrototypeOf(this.shape().read(this, depth), null);
      case Tag.date:
        return new Date(input.float64());
      case Tag.map:
        return this.map(depth);
      case Tag.set:
        return new Set(this.column(input.count(), depth));
      case Tag.regExp:
        return this.regExp();
      case Tag.binary:
        return this.binary();
      case Tag.error:
        return this.blankError();
      default:
        throw damaged(`value tag ${tag} is unknown`);
    }
  }

  private column(count: number, depth: number): unknown[] {
    const { input } = this;
    const kind = input.byte();
    switch (kind) {
      case Column.mixed: {
        // Grown as values arrive: nested counts could each claim all of the remaining bytes.
        const values: unknown[] = [];
        for (let i = 0; i < count; i++) values.push(this.value(depth));
        return values;
      }
      case Column.uint8:
        return readIntegers(input, count, 1);
      case Column.int16:
        return readIntegers(input, count, 2);
      case Column.int32:
        return readIntegers(input, count, 4);
      case Column.float64:
        return readFloats(input, count);
      case Column.strings:
        return readStrings(input, count);
      case Column.tuples:
        return joinTuples(this.columns(input.count(), count, depth), count);
      case Column.objects: {
        const shape = this.shape();
        return shape.join(this.columns(shape.names.length, count, depth), count);
      }
      default:
        throw damaged(`column kind ${kind} is unknown`);
    }
  }

  private columns(width: number, count: number, depth: number): unknown[][] {
    if (width === 0 || depth >= MAX_SPLIT_DEPTH) throw damaged('rows are split wrongly into columns');
    const columns: unknown[][] = [];
    for (let field = 0; field < width; field++) columns.push(this.column(count, depth + 1));
    return columns;
  }

  private shape(): Shape {
    const { input, shapes } = this;
    const id = input.varint();
    if (id === 0) shapes.push(new Shape(readStrings(input, input.count())));
    const shape = shapes[(id || shapes.length) - 1];
    if (!shape) throw damaged(`shape ${id} is unknown`);
    return shape;
  }

  private map(depth: number): Map<unknown, unknown> {
    const keys = this.column(this.input.count(), depth);
    const values = this.column(keys.length, depth);
    const map = new Map<unknown, unknown>();
    for (let i = 0; i < keys.length; i++) map.set(keys[i], values[i]);
    return map;
  }

  private regExp(): RegExp {
    const [source, flags, lastIndex] = [this.input.string(), this.input.string(), this.input.float64()];
    try {
      return Object.assign(new RegExp(source, flags), { lastIndex });
    } catch (error) {
      throw damaged('a regular expression is not valid', error);
    }
  }

  private binary(): object {
    const { input } = this;
    const type = BINARY_TYPES[input.byte()];
    const size = input.count();
    if (!type || size % ('BYTES_PER_ELEMENT' in type ? type.BYTES_PER_ELEMENT : 1) !== 0) {
      throw damaged('binary data has an unknown type or a wrong size');
    }
    const start = input.take(size);
    const copy = type === Buffer ? Buffer.allocUnsafeSlow(size) : new Uint8Array(size);
    input.bytes.copy(copy, 0, start, start + size);
    if (type === Buffer || type === Uint8Array) return copy;
    return type === ArrayBuffer ? copy.buffer : Reflect.construct(type, [copy.buffer]);
  }

  private blankError(): Error {
    const type = ERROR_TYPES[this.input.byte()];
    if (!type) throw damaged('an error has an unknown type');
    const error = new Error();
    delete error.stack;
    return Object.setPrototypeOf(error, type.prototype);
  }

  private instance(depth: number): object {
    const prototype = this.prototypes[this.input.varint()];
    if (!prototype) throw damaged('an instance has an unknown class');
    const tag = this.input.byte();
    const instance: object =
      tag === Tag.undefined ? Object.create(prototype) : Object.setPrototypeOf(this.builtIn(tag, depth), prototype);
    return this.properties(instance, depth);
  }

  private properties(target: object, depth: number): object {
    for (const name of this.shape().names) {
      // Assignment is quicker, but would call a setter of the class.
      if (name in target) defineOwn(target, name, this.value(depth));
      else (target as Fields)[name] = this.value(depth);
    }
    for (const name of this.shape().names) defineOwn(target, name, this.value(depth), false);
    return target;
  }
}

function deeper(depth: number): number {
  if (depth >= MAX_VALUE_DEPTH) throw damaged('values are nested too deeply');
  return depth + 1;
}

function parseBigInt(hex: string): bigint {
  if (!/^-?[0-9a-f]+$/.test(hex)) throw damaged('a bigint is not valid');
  return hex.startsWith('-') ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);
}
