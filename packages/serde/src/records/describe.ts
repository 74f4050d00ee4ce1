/** Names a value for an error message, with its article: `a function (parse)`, `an instance of Map`. */
export function describe(value: unknown): string {
  if (typeof value === 'function') return value.name ? `a function (${value.name})` : 'a function';
  if (typeof value === 'symbol') return `a symbol (${value.description ?? ''})`;
  if (typeof value !== 'object' || value === null) return `a ${typeof value}`;
  if (value instanceof Promise) return 'a promise';
  const prototype: object | null = Object.getPrototypeOf(value);
  const name = prototype && classOf(prototype)?.name;
  if (name) return `an instance of ${name}`;
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return tag === 'Object' ? 'an object of an unnamed class' : `an instance of ${tag}`;
}

export interface Class {
  readonly name: string;
  readonly prototype: object;
}

/** The class that a prototype belongs to. `Object.create(someObject)` has none. */
export function classOf(prototype: object): Class | undefined {
  const owner: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof owner === 'function' && owner.prototype === prototype ? owner : undefined;
}

/** Whether this is `Object.prototype`, of this realm or of another, such as a test runner's sandbox. */
export function isObjectPrototype(prototype: object): boolean {
  if (prototype === Object.prototype) return true;
  return Object.getPrototypeOf(prototype) === null && classOf(prototype)?.name === 'Object';
}

/** Makes an own property even where plain assignment would call a setter, as it does for `__proto__`. */
export function defineOwn(target: object, name: string, value: unknown, enumerable = true): void {
  Object.defineProperty(target, name, { value, enumerable, writable: true, configurable: true });
}
