// The table of nodes under construction. The walk is breadth first, so no chain is too long for it, and an error
// shows the shortest path.
import { type Code, Flag, type GraphNode, isObject, type Shape, type Slot } from './format.js';
import type { Trail } from './refusal.js';

export type Describe = (value: object | symbol, trail: Trail | undefined) => GraphNode;

export class Graph {
  readonly nodes: GraphNode[] = [];
  readonly codes: Code[] = [];
  readonly modules = new Set<string>();
  readonly sourceMaps = new Map<string, string>();
  readonly #slots = new Map<object | symbol, readonly [number]>();
  readonly #queue: { value: object | symbol; trail: Trail | undefined; index: number }[] = [];
  #size = 0;

  slot(value: unknown, from: Trail | undefined, step?: Trail['step']): Slot {
    if (!isObject(value) && typeof value !== 'symbol') return value as Slot;
    let slot = this.#slots.get(value);
    if (!slot) {
      slot = [this.#size++];
      this.#slots.set(value, slot);
      this.#queue.push({ value, trail: step === undefined ? from : { from, step }, index: slot[0] });
    }
    return slot;
  }

  /** Adds a node that stands for no value on this side. */
  add(node: GraphNode): Slot {
    this.nodes[this.#size] = node;
    return [this.#size++];
  }

  code(code: Code): number {
    const index = this.codes.indexOf(code);
    return index >= 0 ? index : this.codes.push(code) - 1;
  }

  /** Describes every value that has a slot, and all that those lead to. */
  walk(describe: Describe): void {
    for (const { value, trail, index } of this.#queue) this.nodes[index] = describe(value, trail);
  }

  /** The given own properties of `value`, and its prototype if that is not the `usual` one. */
  shape(value: object, trail: Trail | undefined, keys: readonly (string | symbol)[], usual: unknown): Shape {
    const shape: Shape = {};
    const proto: unknown = Object.getPrototypeOf(value);
    if (proto !== usual) shape.proto = this.slot(proto, trail);
    if (!Object.isExtensible(value)) shape.locked = true;
    if (keys.length === 0) return shape;
    shape.keys = keys.map((key) => this.slot(key, trail));
    shape.values = keys.map((key, position) => {
      const property: PropertyDescriptor = Object.getOwnPropertyDescriptor(value, key) ?? {};
      const flags =
        (property.writable ? Flag.writable : 0) |
        (property.enumerable ? Flag.enumerable : 0) |
        (property.configurable ? Flag.configurable : 0) |
        ('value' in property ? 0 : Flag.accessor);
      if (flags !== Flag.ordinary || key === '__proto__') {
        shape.special ??= new Map();
        shape.special.set(position, { flags, setter: this.slot(property.set, trail, key) });
      }
      return this.slot(property.get ?? property.value, trail, key);
    });
    return shape;
  }
}
