// Writes the code that makes a function again, with its captured variables as ordinary closure variables.
import type { Code, Insertion, Origin } from './format.js';
import type { FunctionSource } from './function-source.js';
import { RecentCache } from './recent-cache.js';
import { positionIn } from './syntax.js';

export interface CodePlan {
  readonly variables: readonly string[];
  /** Variables that hold a module in place of one of its exports, with that export's name. */
  readonly live: readonly (readonly [variable: string, exported: string])[];
  readonly host: string | undefined;
  readonly origin: Origin | undefined;
}

const written = new WeakMap<FunctionSource, RecentCache<string, Code>>();

function readLiveFromModules(source: FunctionSource, live: CodePlan['live']) {
  const edits = live.flatMap(([name, exported]) => {
    const access = `[${JSON.stringify(exported)}]`;
    const uses = source.free.find((variable) => variable.name === name)?.uses ?? [];
    return uses.map((use) => ({ at: use.start + name.length, text: use.shorthand ? `:${name}${access}` : access }));
  });
  let { body } = source;
  const insertions: Insertion[] = [];
  for (const { at, text } of edits.sort((a, b) => b.at - a.at)) {
    body = body.slice(0, at) + text + body.slice(at);
    insertions.unshift({ ...positionIn(body, at), length: text.length });
  }
  return { body, insertions };
}

function write(source: FunctionSource, { variables, live, host, origin }: CodePlan): Code {
  let { body, insertions } = readLiveFromModules(source, live);
  const declared = [...variables];
  const assignments = variables.map((name, index) => `${name} = __values[${index}];`);
  if (source.staticPrivates.length > 0) {
    // Only code inside the class can set these. Their values follow the variables.
    const sets = source.staticPrivates.map((name, index) => `this.${name} = __values[${variables.length + index}];`);
    body = `${body.slice(0, -1)};static { __setPrivates = (__values) => { ${sets.join(' ')} }; } }`;
    declared.push('__setPrivates');
    assignments.push('__setPrivates(__values);');
  }
  const head = `(function (${source.parentName ?? ''}) { ${source.strict ? "'use strict';" : ''}`;
  const declaration = declared.length > 0 ? `var ${declared.join(', ')};` : '';
  const text = `${head} ${declaration} return [${source.prefix}\n${body}\n, (__values) => { ${assignments.join(' ')} }]; })`;
  const hash = process.getBuiltinModule('node:crypto').hash('sha256', JSON.stringify([text, host, origin]), 'hex');
  return { hash: hash.slice(0, 24), text, host, origin, insertions };
}

export function codeFor(source: FunctionSource, plan: CodePlan): Code {
  const variants = written.get(source) ?? new RecentCache(256);
  written.set(source, variants);
  const key = JSON.stringify(plan);
  return variants.get(key) ?? variants.set(key, write(source, plan));
}
