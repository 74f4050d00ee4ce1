import { MillraceError } from './errors.js';
import { nearMiss } from './near-miss.js';

/** A misspelt option would otherwise be a default that nobody chose, since `submit` checks no types. */
export function checkOptionNames(options: object | undefined, owner: string, known: readonly string[]): void {
  if (options === undefined) return;
  if (typeof options !== 'object' || options === null) {
    throw new MillraceError('BAD_ARGUMENT', `${owner} takes its options as an object, not ${String(options)}.`);
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown === undefined) return;
  const meant = nearMiss(unknown, known);
  const message = `${owner} has no option '${unknown}'.${meant ? ` Did you mean '${meant}'?` : ''}`;
  throw new MillraceError('BAD_ARGUMENT', message, { hint: `Its options are ${known.join(', ')}.` });
}

/** The first choice is the default. */
export function checkChoice<C extends string>(given: C | undefined, what: string, choices: readonly C[]): C {
  const chosen = given ?? choices[0];
  if (chosen !== undefined && choices.includes(chosen)) return chosen;
  const list = choices.map((choice) => `'${choice}'`).join(' or ');
  throw new MillraceError('BAD_ARGUMENT', `${what} must be ${list}, not '${String(given)}'.`);
}
