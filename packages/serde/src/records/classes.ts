import { type Class, describe } from './describe.js';
import { damaged } from './format.js';
import { PLAIN_DATA_HINT } from './layout.js';
import { Refusal } from './refusal.js';

export type StoredClass = never;

/** Classes travel through the closure serializer. Without it, every instance is refused by name. */
export function storeClass(_owner: Class, instance: object, _durable: boolean): StoredClass {
  throw new Refusal(instance, describe(instance), PLAIN_DATA_HINT);
}

export function loadClass(_stored: unknown): Promise<Class> {
  throw damaged('a class is not valid');
}
