import { expect, it } from 'vitest';
import { Parts, partsToDrop } from './graph.js';

/** Each word is `kind`, with `(settings)` and `=name` if it has them. `files` is a source. */
function graphOf(text) {
  const [sources, operators] = [new Parts(), new Parts()];
  for (const [, kind, settings = '', name] of text.matchAll(/(\w+)(?:\((\S*)\))?(?:=(\S+))?/g)) {
    (kind === 'files' ? sources : operators).add(kind, settings, name);
  }
  return { batchIntervalMs: 1000, sources: sources.all, operators: operators.all };
}

const compare = (before, after, options = {}) =>
  partsToDrop(graphOf(before), graphOf(after), { droppable: [], location: '/ck', holdsData: () => true, ...options });

it.each([
  ['the same program', 'files(/a) sum sum', 'files(/a) sum sum'],
  ['new parts', 'files(/a) sum', 'files(/a) files(/b) top sum sum=more'],
  ['named parts in another order', 'sum=a sum=b', 'sum=b sum=a'],
  ['a named source that has moved', 'files(/a)=in', 'files(/b)=in'],
  ['a part that is given its stored name', 'sum sum', 'sum sum=sum-2'],
  ['a new part beside one that is given its stored name', 'sum', 'sum=sum sum'],
  ['a name that is left out, being the default', 'sum=sum', 'sum'],
])('accepts %s', (_, before, after) => {
  expect(compare(before, after)).toEqual([]);
});

it.each([
  ['sum=a', 'sum=b', ['a'], "- operator 'a' was sum, and is not in the program\n  + 'b' is new: sum"],
  ['sum=a', 'top=a', ['a'], "'a' was sum, and is now top"],
  ['top(5)=a', 'top(6)=a', ['a'], "'a' was top(5), and is now top(6)"],
  ['files(/a)', 'files(/b)', ['files'], "source 'files' was files(/a), and is now files(/b)"],
  ['sum', 'sum sum', ['sum'], 'went from 1 to 2'],
  // The one that is left may be either, so dropping only 'sum-2' could hand it the other's state.
  ['sum sum', 'sum', ['sum', 'sum-2'], 'went from 2 to 1'],
])('refuses "%s" becoming "%s", unless %j may be dropped', (before, after, names, difference) => {
  expect(() => compare(before, after)).toThrow(difference);
  expect(() => compare(before, after, { droppable: names.slice(1) })).toThrow('does not fit the checkpoint /ck');
  expect(compare(before, after, { droppable: [...names, 'other'] }).map(({ name }) => name)).toEqual(names);
  expect(compare(before, after, { holdsData: () => false })).toEqual([]);
});

it('drops nothing that still fits', () => {
  expect(compare('sum=a', 'sum=a', { droppable: ['a'] })).toEqual([]);
});

it.each(['sum=a top=A', 'sum=../up', 'sum=.hidden', `sum=${'n'.repeat(101)}`])('refuses the names in "%s"', (text) => {
  expect(() => graphOf(text)).toThrow(expect.objectContaining({ code: 'BAD_NAME' }));
});
