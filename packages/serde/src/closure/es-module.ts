// Node does not list its ES modules. What one imports and exports is read from its text, and the values from its scope.
import { existsSync, readFileSync } from 'node:fs';
import type { AnyNode, Identifier, Literal } from 'acorn';
import { addExport, type LoadedModule, Rank } from './export-index.js';
import { type AnyFunction, type Reference, WHOLE_MODULE } from './format.js';
import { textOf } from './function-source.js';
import { type Scope, type Script, scriptText } from './inspector.js';
import { fileOf } from './origin.js';
import { currentProject, idOfFile } from './project.js';
import { childrenOf, parse } from './syntax.js';

/** By local name. A default export that has none goes by its text. */
export type Bindings = ReadonlyMap<string, Reference>;

const bindings = new WeakMap<Script, Bindings>();

const nameOf = (node: Identifier | Literal): string => (node.type === 'Identifier' ? node.name : String(node.value));

function declaredNames(node: AnyNode): string[] {
  if (node.type === 'Identifier') return [node.name];
  if (node.type === 'Property') return declaredNames(node.value);
  if (node.type === 'AssignmentPattern') return declaredNames(node.left);
  if ('id' in node) return node.id ? declaredNames(node.id) : [];
  return childrenOf(node).flatMap(declaredNames);
}

/** The disk is much quicker than the debugger, but holds another text if a loader compiled the file. */
function textOfModule(script: Script, file: string): string {
  const onDisk = existsSync(file) ? readFileSync(file, 'utf8') : '';
  return onDisk.length === script.length ? onDisk : scriptText(script);
}

function readBindings(script: Script, file: string): Bindings {
  const imports = new Map<string, Reference>();
  const exports = new Map<string, Reference>();
  const module = idOfFile(file);
  const text = textOfModule(script, file);
  for (const node of parse(text, 'module')?.body ?? []) {
    if (node.type === 'ImportDeclaration') {
      for (const item of node.specifiers) {
        const whole = item.type === 'ImportDefaultSpecifier' ? 'default' : WHOLE_MODULE;
        const name = item.type === 'ImportSpecifier' ? nameOf(item.imported) : whole;
        imports.set(item.local.name, { module: String(node.source.value), name, from: file });
      }
    } else if (node.type === 'ExportNamedDeclaration' && !node.source) {
      for (const name of node.declaration ? declaredNames(node.declaration) : []) exports.set(name, { module, name });
      for (const item of node.specifiers) exports.set(nameOf(item.local), { module, name: nameOf(item.exported) });
    } else if (node.type === 'ExportDefaultDeclaration') {
      const { declaration } = node;
      const [local] = /^(Identifier|\w+Declaration)$/.test(declaration.type) ? declaredNames(declaration) : [];
      exports.set(local ?? text.slice(declaration.start, declaration.end), { module, name: 'default' });
    }
  }
  return file === currentProject().entry ? imports : new Map([...exports, ...imports]);
}

/** The top-level names of a script that stand for some module's export. Their values join the export index. */
export function bindingsOf(
  fn: AnyFunction,
  script: Script | undefined,
  scopes: readonly Scope[],
): Bindings | undefined {
  const file = fileOf(script);
  if (!script?.isModule || !file) return undefined;
  const found = bindings.get(script) ?? readBindings(script, file);
  bindings.set(script, found);
  const values = scopes.find((scope) => scope.description === 'Module')?.object ?? {};
  for (const [local, { module: id, name, from }] of found) {
    const where = from === undefined ? { rank: Rank.file } : { rank: Rank.imported, from };
    const module: LoadedModule = { id: () => id, exports: () => undefined, ...where };
    addExport(module, name, fn.name === 'default' && local === textOf(fn) ? fn : values[local]);
  }
  return found;
}
