// Explains why a closure cannot travel, in the user's own names and lines.
import { MillraceError } from '@millrace/common';
import { formatPlace, type Place } from './frames.js';
import type { FunctionSource } from './function-source.js';
import { isInPackage, placeIn, type Site } from './origin.js';
import { positionIn } from './syntax.js';

/** A variable, as one function uses it. */
export interface Use {
  readonly name: string;
  readonly source: FunctionSource;
  readonly site: Site;
  readonly offset: number;
}

/** How the walk reached a value, last step first. A step is a variable, an index, a property or a literal suffix. */
export interface Trail {
  readonly from: Trail | undefined;
  readonly step: Use | number | string | symbol | { readonly suffix: string };
}

export interface Obstacle {
  /** With its article. */
  readonly what: string;
  readonly wayOut: string;
}

const MAX_STEPS_SHOWN = 12;

function placeOf({ site, source, offset }: Use): Place | undefined {
  return placeIn(site, positionIn(source.text, offset));
}

/** False for the engine's code, a package's and a compiler's. */
export function isUsers(use: Use): boolean {
  const place = placeOf(use);
  return place !== undefined && !isInPackage(place.file);
}

const isUse = (step: Trail['step']): step is Use => typeof step === 'object' && 'site' in step;

/** Undoes a bundler's renaming, which adds digits. */
function nameOf(use: Use): string {
  const original = placeOf(use)?.name;
  return original && use.name.replace(/\d+$/, '') === original.replace(/\d+$/, '') ? original : use.name;
}

function formatStep(step: Trail['step']): string {
  if (isUse(step)) return ` -> ${nameOf(step)}`;
  if (typeof step === 'object') return step.suffix;
  if (typeof step !== 'string') return `[${String(step)}]`;
  return /^[\p{L}_$#][\p{L}\d_$]*$/u.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
}

/** The path from the user's first variable, and the last of their variables on it. */
function follow(trail: Trail | undefined): { path: string; use: Use | undefined } {
  const steps: Trail['step'][] = [];
  for (let at = trail; at; at = at.from) steps.push(at.step);
  steps.reverse();
  const uses = steps.filter(isUse);
  const own = uses.filter(isUsers);
  const start = own[0] ?? uses.at(-1);
  const parts = steps.slice(start ? steps.indexOf(start) : 0).map(formatStep);
  if (parts.length > MAX_STEPS_SHOWN) parts.splice(MAX_STEPS_SHOWN / 2, parts.length - MAX_STEPS_SHOWN, ' ... ');
  return { path: parts.join('').replace(/^( -> |\.)/, ''), use: own.at(-1) };
}

function prefix(use: Use | undefined): string {
  const place = use && placeOf(use);
  return place ? `${formatPlace(place)}: ` : '';
}

export function cannotTravel(trail: Trail | undefined, { what, wayOut }: Obstacle): MillraceError {
  const { path, use } = follow(trail);
  let message = `A task was given ${what}${path && ` (at \`${path}\`)`}, which cannot be sent to it.`;
  if (use) {
    const name = nameOf(use);
    const subject = path === name ? 'it' : `\`${path}\``;
    message = `${prefix(use)}A task uses \`${name}\`, but ${subject} is ${what}, which cannot be sent to a task.`;
  }
  return new MillraceError('NOT_SERIALIZABLE', message, { hint: wayOut });
}

export function cannotDetach(trail: Trail | undefined, use: Use, syntax: string): MillraceError {
  const { path, use: outer } = follow(trail);
  const subject = outer ? `\`${path}\`` : 'A task function';
  const message = `${prefix(isUsers(use) ? use : outer)}${subject} uses ${syntax}, so it cannot be sent to a task.`;
  return new MillraceError('NOT_SERIALIZABLE', message, {
    hint: 'Read the value into a local constant outside the function, or export the code from a module of its own.',
  });
}

export function cannotAssign(trail: Trail | undefined, use: Use): MillraceError {
  const { path, use: outer } = follow({ from: trail, step: use });
  const name = nameOf(use);
  const route = path === name ? '' : ` (\`${path}\`)`;
  const message = `${prefix(outer ?? use)}A task assigns to the captured variable \`${name}\`${route}. Each task has its own copy, so the change would be lost.`;
  return new MillraceError('CAPTURED_ASSIGNMENT', message, {
    hint: 'To count or sum across tasks, use an accumulator: `context.accumulator(0)`. Declare the variable inside `mapPartitions` for state in one task, or in a module of its own for state in one thread.',
  });
}
