import { types } from 'node:util';
import { DRIVER_ONLY, type DriverOnly, TRAVELS_AS_HANDLE } from '@millrace/common';
import { closureToBytes } from './bytes.js';
import { FunctionEncoder } from './encode-function.js';
import { describeObject } from './encode-object.js';
import { findExport } from './export-index.js';
import { type AnyFunction, type ClosureData, type GraphNode, WHOLE_MODULE } from './format.js';
import { Graph } from './graph.js';
import { identityOf } from './identity.js';
import { constructorOf, MAKE_IT_THERE } from './obstacles.js';
import { currentProgram } from './program.js';
import { currentProject } from './project.js';
import { refreshExports } from './references.js';
import { cannotTravel, type Trail } from './refusal.js';
import { vitestModuleId } from './vitest.js';

function describeSymbol(symbol: symbol): GraphNode {
  const reference = findExport(symbol);
  if (reference) return { kind: 'export', reference };
  const node = { kind: 'symbol', description: symbol.description } as const;
  return Symbol.keyFor(symbol) === undefined ? { ...node, identity: identityOf(symbol) } : node;
}

/**
 * Turns any graph of data and functions into bytes for `loadClosure`. Exports of other modules travel by reference, and
 * all else by value, with cycles and shared identity kept. `handles` lists the objects marked `TRAVELS_AS_HANDLE`.
 *
 * @throws MillraceError `NOT_SERIALIZABLE` or `CAPTURED_ASSIGNMENT`, naming the user's variable and line.
 */
export function serializeClosure(value: unknown): { bytes: Uint8Array; handles: object[] } {
  refreshExports();
  const graph = new Graph();
  const functions = new FunctionEncoder(graph);
  const handles: object[] = [];

  const describe = (item: object | symbol, trail: Trail | undefined): GraphNode => {
    if (typeof item === 'symbol') return describeSymbol(item);
    const module = vitestModuleId(item);
    if (module !== undefined) {
      const of = graph.add({ kind: 'export', reference: { module, name: WHOLE_MODULE } });
      return { kind: 'interop', of, wholeIsDefault: false };
    }
    const isProxy = types.isProxy(item);
    const type = isProxy || types.isModuleNamespaceObject(item) ? undefined : constructorOf(item);
    if (!isProxy && !type) {
      if (Reflect.get(item, TRAVELS_AS_HANDLE)) return { kind: 'handle', index: handles.push(item) - 1 };
      const note: DriverOnly | undefined = Reflect.get(item, DRIVER_ONLY);
      if (note) throw cannotTravel(trail, note);
    }
    const reference = findExport(item);
    if (reference) return { kind: 'export', reference };
    if (isProxy) throw cannotTravel(trail, { what: 'a Proxy', wayOut: MAKE_IT_THERE });
    if (type) return functions.describePrototype(item, type, trail);
    if (typeof item === 'function') return functions.describe(item as AnyFunction, trail);
    return describeObject(graph, item, trail);
  };

  const root = graph.slot(value, undefined);
  graph.walk(describe);
  functions.checkAssignments();
  const { nodes, codes, modules, sourceMaps } = graph;
  const project = currentProgram() ? undefined : currentProject();
  const data: ClosureData = { root, nodes, codes, modules: [...modules], project, sourceMaps };
  return { bytes: closureToBytes(data), handles };
}
