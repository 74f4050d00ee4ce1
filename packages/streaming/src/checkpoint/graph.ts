import { MillraceError } from '@millrace/common';
import type { Graph, GraphPart } from '@millrace/common/generated/checkpoint';

/** Names become folders, on file systems that may ignore case. */
const NAME = /^[A-Za-z0-9][\w.-]{0,99}$/;

/** Gives each source, stateful operator or sink of one program its name. */
export class Parts {
  readonly all: GraphPart[] = [];

  /** A part with no name is called after its kind, and numbered if it is not the first such. */
  add(kind: string, settings: string, given: string | undefined): GraphPart {
    const taken = (name: string): boolean => this.all.some((part) => part.name.toLowerCase() === name.toLowerCase());
    const base =
      kind
        .replace(/[^\w.-]/g, '')
        .replace(/^[_.-]+/, '')
        .slice(0, 90) || 'unnamed';
    let name = given ?? base;
    for (let count = 2; given === undefined && taken(name); count++) name = `${base}-${count}`;
    if (!NAME.test(name)) {
      throw new MillraceError('BAD_NAME', `'${name}' cannot be a name.`, {
        hint: "Use up to 100 letters, digits, '_', '.' and '-', starting with a letter or a digit.",
      });
    }
    if (taken(name))
      throw new MillraceError('BAD_NAME', `The name '${name}' is given twice.`, {
        hint: `A part with no name is called after its kind. If an earlier one took '${name}' that way, name it too.`,
      });
    const part = { name, kind, settings, named: given !== undefined };
    this.all.push(part);
    return part;
  }
}

export type Role = 'source' | 'state';

/** A stored part that the program can no longer use. */
export interface Misfit {
  readonly role: Role;
  readonly name: string;
  readonly difference: string;
  /** The same operator has another window or other aggregates, which no name can mend. */
  readonly isRedefined?: boolean;
}

const show = ({ kind, settings }: GraphPart): string => (settings === '' ? kind : `${kind}(${settings})`);

function misfitsOf(role: Role, stored: readonly GraphPart[], current: readonly GraphPart[]): Misfit[] {
  const noun = role === 'source' ? 'source' : 'operator';
  return stored.flatMap((old): Misfit[] => {
    const misfit = (difference: string, isRedefined = false) => [
      { role, name: old.name, difference: `${noun} '${old.name}' ${difference}`, isRedefined },
    ];
    const now = current.find(({ name }) => name === old.name);
    if (!now) return misfit(`was ${show(old)}, and is not in the program`);
    // A source that the user has named is the same source on their word, even if its folder or address has moved.
    const sameSettings = now.settings === old.settings || (role === 'source' && now.named);
    if (now.kind !== old.kind || !sameSettings) {
      const isStillThere = current.some((part) => show(part) === show(old));
      return misfit(`was ${show(old)}, and is now ${show(now)}`, role === 'state' && !isStillThere);
    }
    if (now.named) return [];
    // Parts that look alike are told apart by their order, which means nothing once one is added or removed.
    const goesByOrder = ({ name, named }: GraphPart): boolean =>
      !(current.find((part) => part.name === name)?.named ?? named);
    const [before, after] = [stored, current].map(
      (parts) => parts.filter((part) => show(part) === show(now) && goesByOrder(part)).length,
    );
    return before === after
      ? []
      : misfit(`has no name of its own, and the number like it went from ${before} to ${after}`);
  });
}

export interface FitOptions {
  readonly droppable: readonly string[];
  readonly location: string;
  /** A part with nothing stored is free to change, so a start that failed on a wrong path binds nobody. */
  holdsData(role: Role, name: string): boolean;
}

/**
 * Compares a program with the one that wrote a checkpoint. New parts are fine, and start empty. It throws with the
 * difference unless every stored part that no longer fits is in `droppable`, and returns those.
 */
export function partsToDrop(stored: Graph, current: Graph, { droppable, location, holdsData }: FitOptions): Misfit[] {
  const misfits = [
    ...misfitsOf('source', stored.sources, current.sources),
    ...misfitsOf('state', stored.operators, current.operators),
  ].filter(({ role, name }) => holdsData(role, name));
  const refused = misfits.filter(({ name }) => !droppable.includes(name));
  if (refused.length === 0) return misfits;
  const isNew = ({ name }: GraphPart): boolean =>
    ![...stored.sources, ...stored.operators].some((old) => old.name === name);
  const lines = [
    ...refused.map(({ difference }) => `  - ${difference}`),
    ...[...current.sources, ...current.operators]
      .filter(isNew)
      .map((part) => `  + '${part.name}' is new: ${show(part)}`),
  ];
  const message = `The program does not fit the checkpoint ${location}:\n${lines.join('\n')}`;
  throw new MillraceError('INCOMPATIBLE_CHECKPOINT', message, { hint: waysOut(refused) });
}

function waysOut(refused: readonly Misfit[]): string {
  const renamable = refused.find(({ isRedefined }) => !isRedefined);
  const keep = renamable
    ? `To keep what is stored, give the part that should have it the stored name, as { name: '${renamable.name}' }.`
    : 'What is stored has no meaning under the new definition, so to keep it, undo the change.';
  const names = refused.map(({ name }) => name).join(',');
  return `The checkpoint is untouched. ${keep} To drop it, add --conf streaming.checkpoint.drop=${names}.`;
}
