import { expect, it } from 'vitest';
import { fuzz } from './supervise.js';
import { TARGETS } from './targets/index.js';

it('finds nothing in a fixed set of cases, in which each parser both reads and refuses', async () => {
  const tallies = [];
  const module = new URL('./targets/index.ts', import.meta.url).href;
  const plan = { module, targets: Object.keys(TARGETS), seed: 1, first: 0, runs: 100 };
  expect(await fuzz(plan, ({ tally }) => tally && tallies.push(tally))).toEqual([]);
  expect(tallies.map(({ target }) => target)).toEqual(plan.targets);
  // Every row can be written.
  const oneSided = tallies.filter(({ runs, refused }) => refused === 0 || refused === runs);
  expect(oneSided.map(({ target }) => target)).toEqual(['csv-write']);
}, 120_000);

it('reports a raw error, a misread, a blow-up and a hang, each with its input', async () => {
  const module = new URL('./fixtures/faulty.ts', import.meta.url).href;
  const targets = ['raw', 'misread', 'reserves', 'hangs'];
  const findings = await fuzz({ module, targets, seed: 1, first: 7, runs: 1, cpuMs: 1000 });
  const shown = findings.map(({ target, run, input, problem }) => `${target} ${run} ${atob(input)}: ${problem}`);
  expect(shown).toEqual([
    expect.stringMatching(/^raw 7 input: RangeError/),
    expect.stringMatching(/^misread 7 input: AssertionError/),
    expect.stringMatching(/^reserves 7 input: .* MiB of buffers/),
    'hangs 7 input: It hangs.',
  ]);
});
