import { expect, it } from 'vitest';
import { BatchLoop } from './batch-loop.js';

const everySecond = (last) => ({ timeMs: (last?.timeMs ?? 0) + 1000, takesInput: true });
const batch = (id, more = {}) => ({ id, timeMs: (id + 1) * 1000, inputs: {}, attempts: 1, final: false, ...more });

function eventOf(word) {
  if (word === 'input') return { kind: 'inputsChosen', inputs: { source: { end: Uint8Array.of(1) } } };
  if (word === 'noInput') return { kind: 'inputsChosen', inputs: { source: {} } };
  if (word.startsWith('stop:')) return { kind: 'stopRequested', mode: word.slice(5) };
  return { kind: word, error: { code: 'BOOM' } };
}

function show({ kind, take, atMs, batch, failure }) {
  const words = [kind, take, atMs, batch?.id, batch?.final && 'final', batch?.attempts > 1 && `#${batch.attempts}`];
  return [...words, failure?.error.code, failure?.batch?.id]
    .filter((word) => word !== undefined && word !== false)
    .join(' ');
}

const RESUMED = { committed: batch(0) };
// Each line is a time, an event, and the effects that it must have.
const SCENARIOS = [
  [
    'takes the steps in order',
    {},
    `
    0    started      > setTimer 1000
    999  timerFired   > setTimer 1000
    1000 timerFired   > chooseInputs new
    1001 input        > logPlan 0
    1002 planLogged   > run 0
    1003 ran          > logCommit 0
    1004 commitLogged > release 0, setTimer 2000`,
  ],
  [
    'runs a planned batch again, and then catches up without waiting',
    { ...RESUMED, planned: batch(1) },
    `
    5000 started      > logPlan 1 #2
    5001 planLogged   > run 1 #2
    5002 ran          > logCommit 1 #2
    5003 commitLogged > release 1 #2, chooseInputs new
    5004 noInput      > logPlan 2`,
  ],
  [
    'goes on after a final batch that an earlier run left',
    { planned: batch(0, { final: true }) },
    `
    1000 started      > logPlan 0 final #2
    1001 planLogged   > run 0 final #2
    1002 ran          > logCommit 0 final #2
    1003 commitLogged > release 0 final #2, setTimer 2000`,
  ],
  [
    'never commits a batch that failed',
    RESUMED,
    `
    2000 started      > chooseInputs new
    2001 input        > logPlan 1
    2002 planLogged   > run 1
    2003 failed       > end BOOM 1
    2004 ran          >`,
  ],
  [
    'abandons a batch when stopped at once',
    RESUMED,
    `
    2000 started      > chooseInputs new
    2001 input        > logPlan 1
    2002 stop:now     > end
    2003 planLogged   >`,
  ],
  [
    'lets a batch commit that stops the stream itself',
    RESUMED,
    `
    2000 started         > chooseInputs new
    2001 input           > logPlan 1
    2002 planLogged      > run 1
    2003 stop:afterBatch >
    2004 ran             > logCommit 1
    2005 commitLogged    > release 1, end`,
  ],
  [
    'drains, and runs the final batch early',
    RESUMED,
    `
    1100 started      > setTimer 2000
    1200 stop:drain   > drain, setTimer 2000
    1250 stop:drain   >
    1300 drained      > chooseInputs received, setTimer 6200
    1301 input        > logPlan 1 final
    1302 planLogged   > run 1 final
    1303 ran          > logCommit 1 final
    1304 commitLogged > release 1 final, end`,
  ],
  [
    'does not take a batch for final that was chosen before the drain ended',
    RESUMED,
    `
    1100 started      > setTimer 2000
    1200 stop:drain   > drain, setTimer 2000
    2000 timerFired   > chooseInputs received, setTimer 6200
    2001 drained      >
    2002 input        > logPlan 1
    2003 planLogged   > run 1
    2004 ran          > logCommit 1
    2005 commitLogged > release 1, chooseInputs received, setTimer 6200
    2006 noInput      > end`,
  ],
  [
    'runs a final batch without input to snapshot state',
    { ...RESUMED, hasState: true },
    `
    1100 started      > setTimer 2000
    1200 stop:drain   > drain, setTimer 2000
    1300 drained      > chooseInputs received, setTimer 6200
    1301 noInput      > logPlan 1 final`,
  ],
  [
    'does not run further ahead of the clock with each restart',
    { committed: batch(1, { final: true }), hasState: true },
    `
    1400 started      > setTimer 3000
    1500 stop:drain   > drain, setTimer 3000
    1501 drained      > chooseInputs received, setTimer 6500
    1502 noInput      > end`,
  ],
  [
    'fails at the deadline of a drain',
    RESUMED,
    `
    2000 started      > chooseInputs new
    2001 input        > logPlan 1
    2002 planLogged   > run 1
    2100 stop:drain   > drain, setTimer 7100
    7099 timerFired   > setTimer 7100
    7100 timerFired   > end STOP_TIMEOUT 1`,
  ],
];

it.each(SCENARIOS)('%s', (_, options, script) => {
  const loop = new BatchLoop({ cadence: everySecond, drainTimeoutMs: 5000, hasState: false, ...options });
  for (const line of script.trim().split('\n')) {
    const [, now, event, effects] = /(\d+) +(\S+) +> ?(.*)/.exec(line);
    expect(loop.handle(eventOf(event), Number(now)).map(show).join(', '), line).toBe(effects);
  }
});
