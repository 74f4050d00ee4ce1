import type { Graph } from '@millrace/common/generated/checkpoint';
import { Parts } from '../checkpoint/graph.js';
import type { OpenInput } from '../loop/pipeline.js';
import { refuse } from './operators/stateful.js';
import type { OpenOperator, OutputMode, PlanNode, WatermarkSpec } from './plan.js';
import type { Trigger } from './triggers.js';

/** A Dataset, checked and named for one query. */
export interface QueryPlan {
  readonly root: PlanNode;
  /** Parents first. */
  readonly operators: ReadonlyMap<PlanNode, OpenOperator>;
  /** Nodes whose rows are computed once in a batch and kept, for the several operators that read them. */
  readonly kept: ReadonlySet<PlanNode>;
  readonly graph: Graph;
  readonly inputs: ReadonlyMap<string, OpenInput<unknown>>;
  readonly watermarks: ReadonlyMap<string, WatermarkSpec>;
}

/** The node and all before it, parents first. */
function upstreamOf(node: PlanNode, found = new Set<PlanNode>()): Set<PlanNode> {
  if (found.has(node)) return found;
  for (const parent of node.parents) upstreamOf(parent, found);
  return found.add(node);
}

/** The stateful operators and sources that reach the sink through stateless ones only. */
function lastStages(node: PlanNode): PlanNode[] {
  return node.role !== 'stateless' || node.parents.length === 0 ? [node] : node.parents.flatMap(lastStages);
}

/**
 * Reading a source and mapping its rows again costs less than encoding and keeping them. The calls of `mapAsync` go to
 * other systems, which would be asked twice and might give each reader another answer.
 */
function nodesToKeep(nodes: readonly PlanNode[]): Set<PlanNode> {
  const reads = nodes.flatMap(({ parents }) => parents);
  const kept = new Set<PlanNode>();
  const awaits = (node: PlanNode): boolean =>
    node.role === 'stateless' && !kept.has(node) && (node.kind === 'mapAsync' || node.parents.some(awaits));
  for (const node of nodes) if (reads.indexOf(node) !== reads.lastIndexOf(node) && awaits(node)) kept.add(node);
  return kept;
}

/** Throws, with the reason, if the Dataset cannot be written in this mode. */
export function planQuery(root: PlanNode, mode: OutputMode, { availableNow }: Trigger): QueryPlan {
  const nodes = [...upstreamOf(root)];
  const last = lastStages(root);
  const loose = last.find(({ role }) => role !== 'aggregate');
  if (mode === 'complete' && loose) {
    refuse(
      `Complete mode gives the whole result in each batch, and only an aggregate keeps one. These rows come from ${loose.kind}.`,
      "Use outputMode 'append'.",
    );
  }
  const feeding = new Set(
    nodes
      .filter(({ role }) => role !== 'stateless')
      .flatMap(({ parents }) => parents.flatMap((parent) => [...upstreamOf(parent)])),
  );
  if (mode !== 'append' && last.some((node) => node.role === 'aggregate' && feeding.has(node))) {
    refuse(
      `One aggregate cannot give ${mode} rows to the sink and final rows to a stateful operator.`,
      'Call agg once for each.',
    );
  }
  const [sources, states] = [new Parts(), new Parts()];
  const inputs = new Map<string, OpenInput<unknown>>();
  const watermarks = new Map<string, WatermarkSpec>();
  const sourceNames = new Map<PlanNode, string>();
  const declare = (node: PlanNode): OpenOperator =>
    node.declare({
      ...{ mode, availableNow, feedsState: feeding.has(node) },
      source(kind, identity, input, given) {
        const { name } = sources.add(kind, identity, given);
        inputs.set(name, input);
        sourceNames.set(node, name);
        return name;
      },
      state: (settings, given) => states.add(node.kind, settings, given).name,
      // Called after its sources, so that it keeps its progress when other parts of the program come and go.
      watermark(spec) {
        let name = [...upstreamOf(node)].flatMap((earlier) => sourceNames.get(earlier) ?? []).join('+');
        while (watermarks.has(name)) name += "'";
        watermarks.set(name, spec);
        return name;
      },
    });
  const operators = new Map(nodes.map((node) => [node, declare(node)]));
  return {
    root,
    operators,
    kept: nodesToKeep(nodes),
    inputs,
    watermarks,
    graph: { batchIntervalMs: 0, sources: sources.all, operators: states.all },
  };
}
