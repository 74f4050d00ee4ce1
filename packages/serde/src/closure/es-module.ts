// Node does not list its ES modules. What one imports and exports is read from its text, and the values from its scope.
import type { AnyNode, Identifier, Literal } from 'acorn';
import { addExport, type LoadedModule, Rank } from './export-index.js';
import { type Reference, WHOLE_MODULE } from './format.js';
import { type Scope, type Script, scriptText } from './inspector.js';
import { fileOf } from './origin.js';
import { currentProject, idOfFile } from './project.js';
import { childrenOf, parse } from './syntax.js';

/** By local name. */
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

function readBindings(script: Script, file: string): Bindings {
  const imports = new Map<string, Reference>();
  const exports = new Map<string, Reference>();
  const module = idOfFile(file);
  for (const node of parse(scriptText(script), 'module')?.body ?? []) {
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
      if (!/^(Identifier|\w+Declaration)$/.test(declaration.type)) continue;
      for (const name of declaredNames(declaration)) exports.set(name, { module, name: 'default' });
    }
  }
  return file === currentProject().entry ? imports : new Map([...exports, ...imports]);
}

/** The top-level names of a script that stand for some module's export. Their values join the export index. */
export function bindingsOf(script: Script | undefined, scopes: readonly Scope[]): Bindings | undefined {
  const file = fileOf(script);
  if (!script?.isModule || !file) return undefined;
  const found = bindings.get(script) ?? readBindings(script, file);
  bindings.set(script, found);
  const values = scopes.find((scope) => scope.description === 'Module')?.object ?? {};
  for (const [local, { module: id, name, from }] of found) {
    const where = from === undefined ? { rank: Rank.file } : { rank: Rank.imported, from };
    const module: LoadedModule = { id: () => id, exports: () => undefined, ...where };
    addExport(module, name, values[local]);
  }
  return found;
}
