// What a function's text says: how to evaluate it elsewhere, and what it takes from its surroundings.
import type { AnyNode, ClassExpression, MethodDefinition, Program, PropertyDefinition } from 'acorn';
import type { AnyFunction, Position } from './format.js';
import { RecentCache } from './recent-cache.js';
import { childrenOf, freeReferences, overwrite, parse, positionIn } from './syntax.js';

/** Stands for `import.meta`, at the same length. */
export const IMPORT_META = '__millrace$';

export interface FreeVariable {
  readonly name: string;
  /** Offsets in `body`. A shorthand use is `{ name }`. */
  readonly uses: { readonly start: number; readonly shorthand: boolean }[];
  /** The offset of the first assignment. */
  assignedAt?: number;
}

export interface FunctionSource {
  readonly text: string;
  readonly kind: 'arrow' | 'function' | 'class';
  /** `prefix + body` is an expression. `body` has the lines and columns of `text`. */
  readonly prefix: string;
  readonly body: string;
  /** The place in `text` that V8 reports as the function's location. */
  readonly anchor: Position;
  readonly strict: boolean;
  readonly free: readonly FreeVariable[];
  readonly usesThis: boolean;
  /** Syntax that means nothing away from where it was written. */
  readonly obstacle: string | undefined;
  /** The variable through which a class reads its parent. */
  readonly parentName: string | undefined;
  /** The text of the methods that evaluating a class defines. */
  readonly methods: ReadonlySet<string>;
  readonly staticPrivates: readonly string[];
  readonly instancePrivate: string | undefined;
}

// Fragments are parsed inside a constructor, where `new.target` and `super()` are allowed.
const OPEN = '(class extends null { constructor() { return (';
const CLOSE = '\n) } })';

const sources = new RecentCache<string, FunctionSource>(4096);

export const textOf = (fn: AnyFunction): string => Function.prototype.toString.call(fn);
export const isNativeText = (text: string): boolean => /^function [^{]*\{ \[native code\] \}$/.test(text);

function parseExpression(text: string): { node: AnyNode; program: Program } | undefined {
  for (const [open, close, type] of [
    [OPEN, CLOSE, 'module'],
    ['('.padEnd(OPEN.length), '\n)', 'script'],
  ] as const) {
    const program = parse(open + text + close, type);
    let node: AnyNode | undefined = program;
    while (node && node.start < OPEN.length) node = childrenOf(node).at(-1);
    if (program && node) return { node, program };
  }
  return undefined;
}

function isWellKnownKey(key: AnyNode): boolean {
  if (key.type === 'Literal') return true;
  return key.type === 'MemberExpression' && key.object.type === 'Identifier' && key.object.name === 'Symbol';
}

/**
 * Takes out of a class all that ran when it was defined: the parent expression, static initialisers and computed keys.
 * Their results are copied as properties, so their effects are not repeated.
 */
function stripClass(text: string, node: ClassExpression) {
  let body = text;
  const erase = (part: AnyNode, replacement: string) => {
    body = overwrite(body, part.start - OPEN.length, part.end - OPEN.length, replacement);
  };
  const { superClass } = node;
  const parentName = superClass ? (superClass.type === 'Identifier' ? superClass.name : '$_') : undefined;
  if (superClass) erase(superClass, parentName ?? '');
  const methods = new Set<string>();
  const staticPrivates: string[] = [];
  let instancePrivate: string | undefined;
  let obstacle: string | undefined;
  let anchor = 0;
  const isComputed = (member: MethodDefinition | PropertyDefinition) => member.computed && !isWellKnownKey(member.key);
  for (const member of node.body.body) {
    if (member.type === 'StaticBlock') erase(member, ';');
    else if (member.key.type === 'PrivateIdentifier') {
      if (!member.static) instancePrivate ??= `#${member.key.name}`;
      else if (member.type === 'PropertyDefinition') {
        staticPrivates.push(`#${member.key.name}`);
        if (member.value) erase(member.value, '0');
      }
    } else if (member.type === 'PropertyDefinition') {
      if (member.static) erase(member, ';');
      else if (isComputed(member)) obstacle = 'a field with a computed name';
    } else if (isComputed(member)) erase(member, ';');
    else if (member.kind === 'constructor') anchor = member.value.start - OPEN.length;
    else {
      const method = text.slice(member.start - OPEN.length, member.end - OPEN.length);
      methods.add(member.static ? method.replace(/^static\s*/, '') : method);
    }
  }
  return { body, anchor, parentName, methods, staticPrivates, instancePrivate, obstacle };
}

/** Turns a method, getter or setter into a function expression. */
function stripMethod(text: string) {
  const holder = (parseExpression(`{${text}}`) ?? parseExpression(`class{${text}}`))?.node;
  const member = holder?.type === 'ClassExpression' ? holder.body.body[0] : holder && childrenOf(holder)[0];
  if (!member || !('value' in member) || !('key' in member) || member.value?.type !== 'FunctionExpression') return;
  const anchor = member.value.start - member.start;
  const prefix = `${member.value.async ? 'async ' : ''}function${member.value.generator ? '*' : ''}`;
  return { prefix, body: overwrite(text, 0, anchor), anchor };
}

/** Finds what `root` takes from its surroundings other than variables. */
function scanSurroundings(root: AnyNode) {
  const found = { usesThis: false, obstacle: undefined as string | undefined };
  const metas: AnyNode[] = [];
  const shorthands = new Set<number>();
  const visit = (node: AnyNode, ownThis: boolean, privates: readonly string[]): void => {
    if (node.type === 'ThisExpression' && ownThis) found.usesThis = true;
    else if (node.type === 'Super' && ownThis) found.obstacle ??= '`super`';
    else if (node.type === 'PrivateIdentifier' && !privates.includes(node.name)) found.obstacle ??= `\`#${node.name}\``;
    else if (node.type === 'Property' && node.shorthand) shorthands.add(node.start);
    else if (node.type === 'MetaProperty') {
      if (node.meta.name === 'import') metas.push(node);
      else if (ownThis && root.type === 'ArrowFunctionExpression') found.obstacle ??= '`new.target`';
    }
    const keys = node.type === 'ClassBody' ? node.body.flatMap((member) => ('key' in member ? [member.key] : [])) : [];
    const declared = [...privates, ...keys.flatMap((key) => (key.type === 'PrivateIdentifier' ? [key.name] : []))];
    const rebinds = node !== root && /^(Function(Expression|Declaration)|ClassBody)$/.test(node.type);
    for (const child of childrenOf(node)) visit(child, ownThis && !rebinds, declared);
  };
  visit(root, true, []);
  return { ...found, metas, shorthands };
}

function hasComputedKey(node: AnyNode): boolean {
  return (node.type === 'Property' && node.computed) || childrenOf(node).some(hasComputedKey);
}

function analyze(text: string): FunctionSource | undefined {
  const whole = parseExpression(text);
  const ofClass = whole?.node.type === 'ClassExpression' ? stripClass(text, whole.node) : undefined;
  const ofMethod = whole ? undefined : stripMethod(text);
  const prefix = ofMethod?.prefix ?? '';
  let body = ofClass?.body ?? ofMethod?.body ?? text;
  const parsed = body === text && whole ? whole : parseExpression(prefix + body);
  if (!parsed) return undefined;
  const { node, program } = parsed;
  const base = OPEN.length + prefix.length;
  const kind = ofClass ? 'class' : node.type === 'ArrowFunctionExpression' ? 'arrow' : 'function';
  const { usesThis, obstacle, metas, shorthands } = scanSurroundings(node);

  const free = new Map<string, FreeVariable>();
  const use = (name: string, start: number): FreeVariable => {
    const variable = free.get(name) ?? { name, uses: [] };
    free.set(name, variable);
    variable.uses.push({ start: start - base, shorthand: shorthands.has(start) });
    return variable;
  };
  // Analysed on its own, so that the wrapper does not claim an arrow's `arguments`.
  const statement = { ...program, type: 'ExpressionStatement', body: undefined, expression: node };
  for (const reference of freeReferences({ ...program, body: [statement] } as Program)) {
    const { name, range: [start] = [0] } = reference.identifier;
    if (name === ofClass?.parentName || name === 'undefined') continue;
    const variable = use(name, start);
    if (reference.isWrite()) variable.assignedAt ??= start - base;
  }
  for (const meta of metas) {
    use(IMPORT_META, meta.start);
    body = overwrite(body, meta.start - base, meta.end - base, IMPORT_META);
  }
  // Reading an arrow's `this` binds its parameters, which must run none of its code.
  const unreadable = node.type === 'ArrowFunctionExpression' && usesThis && node.params.some(hasComputedKey);
  return {
    text,
    kind,
    prefix,
    body,
    anchor: positionIn(text, ofClass?.anchor ?? ofMethod?.anchor ?? (kind === 'arrow' ? 0 : text.indexOf('('))),
    strict: program.sourceType === 'module',
    free: [...free.values()],
    usesThis,
    obstacle: ofClass?.obstacle ?? obstacle ?? (unreadable ? '`this` and a computed key in its parameters' : undefined),
    parentName: ofClass?.parentName,
    methods: ofClass?.methods ?? new Set(),
    staticPrivates: ofClass?.staticPrivates ?? [],
    instancePrivate: ofClass?.instancePrivate,
  };
}

/** Undefined for native code, and for syntax that the parser does not know. */
export function sourceOf(fn: AnyFunction): FunctionSource | undefined {
  const text = textOf(fn);
  const cached = sources.get(text);
  if (cached || isNativeText(text)) return cached;
  const source = analyze(text);
  return source && sources.set(text, source);
}
