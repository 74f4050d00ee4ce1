import { DRIVER_ONLY, type DriverOnly, TRAVELS_AS_HANDLE, unreachable } from '@millrace/common';
import type { ChunkWriter } from './chunk-writer.js';
import { type StoredClass, storeClass } from './classes.js';
import {
  isInt32,
  isPlainArray,
  isPlainObject,
  splitObjects,
  splitTuples,
  writeNumbers,
  writeStrings,
} from './columns.js';
import { type Class, describe } from './describe.js';
import { Column, MAX_SPLIT_DEPTH, MAX_VALUE_DEPTH, Tag } from './format.js';
import type { Fields } from './key-kind.js';
import { type Base, layoutOf, PLAIN_DATA_HINT } from './layout.js';
import { Refusal } from './refusal.js';

/** A shorter list is not worth splitting into columns. */
const MIN_ROWS_TO_SPLIT = 8;
const MAX_SHAPES_PER_FIRST_NAME = 16;

interface KnownShape {
  readonly id: number;
  readonly names: readonly string[];
}

/** Walks values into one chunk. `depth` is always the number of containers around the value or values in hand. */
export class Encoder {
  readonly classes: StoredClass[] = [];
  private readonly out: ChunkWriter;
  private readonly durable: boolean;
  private readonly ancestors: object[] = [];
  private classIds: Map<Class, number> | undefined;
  private shapes: Map<string | undefined, KnownShape[]> | undefined;
  private shapeCount = 0;

  constructor(out: ChunkWriter, durable: boolean) {
    this.out = out;
    this.durable = durable;
  }

  value(value: unknown, depth: number): void {
    const { out } = this;
    if (typeof value === 'string') {
      out.byte(Tag.string);
      out.string(value);
    } else if (typeof value === 'number') this.number(value);
    else if (value === null) out.byte(Tag.null);
    else if (typeof value === 'object') this.object(value, depth);
    else if (typeof value === 'boolean') out.byte(value ? Tag.true : Tag.false);
    else if (value === undefined) out.byte(Tag.undefined);
    else if (typeof value === 'bigint') this.bigint(value);
    else throw new Refusal(value, describe(value), 'Records hold data only. Leave it out, or use a name in its place.');
  }

  private number(value: number): void {
    const { out } = this;
    if (!isInt32(value)) {
      out.byte(Tag.float64);
      out.float64(value);
    } else if (value < 0 || value > 0xff - Tag.smallInt) {
      out.byte(Tag.int32);
      out.int32(value);
    } else out.byte(Tag.smallInt + value);
  }

  private bigint(value: bigint): void {
    const fits = BigInt.asIntN(64, value) === value;
    this.out.byte(fits ? Tag.bigint64 : Tag.bigint);
    if (fits) this.out.bigint64(value);
    else this.out.string(value.toString(16));
  }

  private object(value: object, depth: number): void {
    const { ancestors } = this;
    if (ancestors.includes(value)) {
      const hint = 'Records are copied as trees. Replace the reference that points back with an id.';
      throw new Refusal(value, 'a cycle, back to an object that contains it', hint, { isCycle: true });
    }
    if (depth >= MAX_VALUE_DEPTH) {
      const hint = 'Flatten it: hold a long chain as an array.';
      throw new Refusal(value, `nested more than ${MAX_VALUE_DEPTH} levels deep`, hint);
    }
    ancestors.push(value);
    if (isPlainArray(value)) this.list(Tag.array, value, depth + 1);
    else if (isPlainObject(value)) this.plain(Tag.object, value, depth + 1);
    else this.special(value, depth + 1);
    ancestors.pop();
  }

  private list(tag: number, values: readonly unknown[], depth: number): void {
    this.out.byte(tag);
    this.out.varint(values.length);
    this.column(values, depth);
  }

  private column(values: readonly unknown[], depth: number): void {
    const { out } = this;
    const first = values[0];
    if (typeof first === 'number' && writeNumbers(out, values)) return;
    if (typeof first === 'string' && writeStrings(out, values)) return;
    const columns = values.length >= MIN_ROWS_TO_SPLIT && depth < MAX_SPLIT_DEPTH ? this.split(values) : undefined;
    if (columns) {
      for (const column of columns) this.column(column, depth + 1);
      return;
    }
    out.byte(Column.mixed);
    for (let i = 0; i < values.length; i++) this.value(values[i], depth);
  }

  /** If the rows share a shape, writes it and returns their columns. */
  private split(rows: readonly unknown[]): unknown[][] | undefined {
    const first = rows[0];
    if (isPlainArray(first)) {
      const columns = splitTuples(rows, first.length);
      if (!columns) return undefined;
      this.out.byte(Column.tuples);
      this.out.varint(columns.length);
      return columns;
    }
    if (!isPlainObject(first)) return undefined;
    const names = Object.keys(first);
    const columns = splitObjects(rows, names);
    if (!columns) return undefined;
    this.out.byte(Column.objects);
    this.shape(names);
    return columns;
  }

  private plain(tag: number, value: object, depth: number): void {
    this.out.byte(tag);
    this.fields(value, Object.keys(value), depth);
  }

  private fields(value: object, names: readonly string[], depth: number): void {
    this.shape(names);
    for (const name of names) this.value((value as Fields)[name], depth);
  }

  /** Spells out a list of names at its first use in the chunk, and gives its number after that. */
  private shape(names: readonly string[]): void {
    const { out } = this;
    this.shapes ??= new Map();
    const known = this.shapes.get(names[0]) ?? [];
    for (const shape of known) {
      if (!sameNames(shape.names, names)) continue;
      out.varint(shape.id);
      return;
    }
    if (known.length === MAX_SHAPES_PER_FIRST_NAME) known.shift();
    known.push({ id: ++this.shapeCount, names });
    this.shapes.set(names[0], known);
    out.varint(0);
    out.varint(names.length);
    for (const name of names) out.string(name);
  }

  private special(value: object, depth: number): void {
    refuseEngineObject(value);
    const prototype: object | null = Object.getPrototypeOf(value);
    if (prototype === null) {
      this.plain(Tag.bareObject, value, depth);
      return;
    }
    const { base, owner } = layoutOf(value, prototype);
    if (owner) this.instance(value, owner, base, depth);
    else this.builtIn(value, base, depth);
    if (owner || base.kind === 'error') this.properties(value, base, depth);
  }

  private builtIn(value: object, base: Base, depth: number): void {
    const { out } = this;
    // The built-in methods are called directly, because a subclass may override them.
    switch (base.kind) {
      case 'object':
        this.plain(Tag.object, value, depth);
        break;
      case 'array':
        this.list(Tag.array, value as unknown[], depth);
        break;
      case 'date':
        out.byte(Tag.date);
        out.float64(Date.prototype.getTime.call(value));
        break;
      case 'map':
        this.list(Tag.map, [...Map.prototype.keys.call(value)], depth);
        this.column([...Map.prototype.values.call(value)], depth);
        break;
      case 'set':
        this.list(Tag.set, [...Set.prototype.values.call(value)], depth);
        break;
      case 'regExp':
        out.byte(Tag.regExp);
        out.string((value as RegExp).source);
        out.string((value as RegExp).flags);
        out.float64((value as RegExp).lastIndex);
        break;
      case 'binary':
        this.binary(value as ArrayBuffer | ArrayBufferView, base.type);
        break;
      case 'error':
        out.byte(Tag.error);
        out.byte(base.type);
        break;
      default:
        unreachable(base);
    }
  }

  private binary(value: ArrayBuffer | ArrayBufferView, type: number): void {
    const { out } = this;
    out.byte(Tag.binary);
    out.byte(type);
    out.varint(value.byteLength);
    if (value.byteLength === 0) return;
    if (value instanceof Uint8Array) out.raw(value);
    else if (ArrayBuffer.isView(value)) out.raw(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    else out.raw(new Uint8Array(value));
  }

  /** Those of `classes`, in the same order. */
  prototypes(): object[] {
    return [...(this.classIds?.keys() ?? [])].map((owner) => owner.prototype);
  }

  private instance(value: object, owner: Class, base: Base, depth: number): void {
    const symbol = base.kind === 'error' ? undefined : Object.getOwnPropertySymbols(value)[0];
    if (symbol) {
      const what = `${describe(value)}, whose state under ${symbol.toString()} cannot be copied`;
      throw new Refusal(value, what, PLAIN_DATA_HINT);
    }
    this.classIds ??= new Map();
    let id = this.classIds.get(owner);
    if (id === undefined) {
      id = this.classes.push(storeClass(owner, value, this.durable)) - 1;
      this.classIds.set(owner, id);
    }
    this.out.byte(Tag.instance);
    this.out.varint(id);
    if (base.kind === 'object') this.out.byte(Tag.undefined);
    else this.builtIn(value, base, depth);
  }

  /** The enumerable own properties, then the hidden ones, such as an error's `message`. */
  private properties(value: object, base: Base, depth: number): void {
    let shown = Object.keys(value);
    const all = Object.getOwnPropertyNames(value);
    let hidden: string[] = [];
    if (base.kind === 'array') shown = shown.filter((name) => !/^(0|[1-9]\d*)$/.test(name));
    else if (all.length > shown.length) hidden = all.filter((name) => !shown.includes(name));
    // Node gives some of its errors a hidden `toString` of their own.
    if (base.kind === 'error') hidden = hidden.filter((name) => typeof (value as Fields)[name] !== 'function');
    this.fields(value, shown, depth);
    this.fields(value, hidden, depth);
  }
}

function sameNames(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

function refuseEngineObject(value: object): void {
  if (DRIVER_ONLY in value) {
    const { what, wayOut } = value[DRIVER_ONLY] as DriverOnly;
    throw new Refusal(value, `${what}, which exists only on the driver`, wayOut);
  }
  if (TRAVELS_AS_HANDLE in value) {
    const hint = 'Use it inside the function, and keep it out of the records.';
    throw new Refusal(value, `${describe(value)}, a handle such as a broadcast or an accumulator`, hint);
  }
}
