// Reads esbuild's output, in which each module is a section under a comment with its path, and all top-level variables
// share one scope.
import { STAND_IN } from './instrument.js';
import type { SourceModule, Survey } from './survey.js';

export interface Section {
  /** Unset for esbuild's helpers and the stand-ins. */
  readonly module: SourceModule | undefined;
  text: string;
}

const NAME = '[\\p{ID_Continue}$]+';
const DECLARATION = new RegExp(`^(?:var (${NAME}(?:, ${NAME})*)|(?:async )?function\\*? ?(${NAME})\\()`, 'gmu');
const CLASS_HEAD = new RegExp(
  `^ *(?:var |let |const )?(?:(${NAME}) = class(?: (_${NAME}))?|class (${NAME}))( .*)? \\{$`,
  'gmu',
);

export function splitSections(output: string, { modules }: Survey): Section[] {
  const byKey = new Map(modules.map((module) => [module.key, module]));
  const sections: Section[] = [];
  let module: SourceModule | undefined;
  let start = 0;
  for (const { 1: key = '', index } of output.matchAll(/(?<=\n\n)\/\/ (.+)\n/g)) {
    if (!byKey.has(key) && !key.startsWith(`${STAND_IN}:`)) continue;
    sections.push({ module, text: output.slice(start, index) });
    [module, start] = [byKey.get(key), index];
  }
  return [...sections, { module, text: output.slice(start) }];
}

/**
 * Which module declares each top-level variable. A template literal can look like a declaration, so a name may get a
 * second owner, which costs a task one needless load. The entry's claim always wins.
 */
export function findOwners(sections: readonly Section[], { manifest }: Survey): Record<string, string[]> {
  const owners = new Map<string, string[]>();
  for (const { module, text } of sections) {
    if (!module) continue;
    for (const [, variables, fn = ''] of text.matchAll(DECLARATION)) {
      for (const name of variables?.split(', ') ?? [fn]) {
        const known = owners.get(name);
        if (module.id === manifest.entry) owners.set(name, []);
        else if (known?.length !== 0) owners.set(name, [...(known ?? []), ...(module.isListed ? [module.id] : [])]);
      }
    }
  }
  return Object.fromEntries(owners);
}

/**
 * Gives back the name of each class that esbuild renamed (`_Point`, `Point2`). Its `keepNames` would do that too, but
 * would also add a call wherever a named function is made, in loops over records as anywhere else.
 */
export function restoreClassNames(output: string, source: string): string {
  if (!source.includes('class')) return output;
  const declared = new Set(Array.from(source.matchAll(new RegExp(`\\bclass\\s+(${NAME})`, 'gu')), (match) => match[1]));
  return output.replace(CLASS_HEAD, (line, variable?: string, inner?: string, own?: string, rest = '') => {
    const given = inner ?? variable ?? own ?? '';
    const bare = given.replace(/^_/, '');
    const name = [given, bare, bare.replace(/\d$/, ''), bare.replace(/\d+$/, '')].find((each) => declared.has(each));
    if (name === undefined || name === given || /[({]/.test(rest.replace(/\([^(){]*\)/g, ''))) return line;
    return `${line} static { if (this.name === "${given}") Object.defineProperty(this, "name", { value: "${name}" }); }`;
  });
}
