import { types } from 'node:util';
import { MillraceError } from '@millrace/common';

const MAX_SEARCHED_OBJECTS = 1_000_000;
const MAX_PATH_LENGTH = 200;

/** Thrown inside the encoder, which keeps no path as it goes: the path is searched for once something is refused. */
export class Refusal extends Error {
  readonly culprit: unknown;
  readonly hint: string;
  readonly isCycle: boolean;

  /** `what` follows "it is". */
  constructor(culprit: unknown, what: string, hint: string, options: { isCycle?: boolean; cause?: unknown } = {}) {
    super(what, { cause: options.cause });
    this.culprit = culprit;
    this.hint = hint;
    this.isCycle = options.isCycle ?? false;
  }

  toError(root: unknown, rootName: string): MillraceError {
    let path = root === this.culprit ? '' : pathTo(root, this.culprit);
    if (this.isCycle && path !== undefined) path += pathTo(this.culprit, this.culprit) ?? '';
    if (path !== undefined && path.length > MAX_PATH_LENGTH) path = `${path.slice(0, MAX_PATH_LENGTH)}…`;
    const where = path === undefined ? `part of the ${rootName}` : rootName + path;
    return new MillraceError('VALUE_NOT_SERIALIZABLE', `Cannot send or store ${where}: it is ${this.message}.`, {
      hint: this.hint,
      cause: this.cause,
    });
  }
}

/** The shortest path of at least one step. Gives up on a huge value, and misses what a getter makes afresh. */
function pathTo(root: unknown, target: unknown): string | undefined {
  if (typeof root !== 'object' || root === null) return undefined;
  const paths = new Map<object, string>([[root, '']]);
  for (const [parent, path] of paths) {
    for (const [step, child] of children(parent)) {
      if (child === target) return path + step;
      if (typeof child !== 'object' || child === null || paths.size >= MAX_SEARCHED_OBJECTS) continue;
      if (!paths.has(child)) paths.set(child, path + step);
    }
  }
  return undefined;
}

function* children(parent: object): Generator<[step: string, child: unknown]> {
  if (ArrayBuffer.isView(parent) || types.isProxy(parent)) return;
  if (Array.isArray(parent)) {
    for (let i = 0; i < parent.length; i++) yield [`[${i}]`, parent[i]];
    return;
  }
  if (types.isMap(parent) || types.isSet(parent)) {
    let i = 0;
    for (const [key, value] of parent.entries()) {
      yield [`.keys()[${i}]`, key];
      yield [typeof key === 'string' ? `.get(${JSON.stringify(key)})` : `.values()[${i}]`, value];
      i++;
    }
  }
  for (const name of Object.getOwnPropertyNames(parent)) {
    const step = /^[A-Za-z_$][\w$]*$/.test(name) ? `.${name}` : `[${JSON.stringify(name)}]`;
    yield [step, Object.getOwnPropertyDescriptor(parent, name)?.value];
  }
}
