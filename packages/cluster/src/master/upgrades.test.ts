import { expect, it } from 'vitest';
import { cluster, driverSpec } from './fixtures/cluster.js';
import { artifactsInUse } from './state.js';
import { refuseUpgrade } from './upgrades.js';

const code = (name) => ({ name, program: { bundle: { hash: name, name, sizeBytes: 1 }, files: [] } });
const CHECK = 'd.check-u';

const STEPS = {
  fits: (c) => c.exited('w0', CHECK, 0, { progressed: true }),
  misfits: (c) => c.exited('w0', CHECK, 1),
  streamless: (c) => c.exited('w0', CHECK, 0),
  exits: (c) => endAttempt(c, 0),
  fails: (c) => endAttempt(c, 1),
  commitsAndFails: (c) => endAttempt(c, 1, { progressed: true }),
  findsCommit: (c) => endAttempt(c, 1, { error: { name: '', message: '', code: 'UPGRADE_COMMITTED', frames: [] } }),
  commits(c) {
    const { attempts } = c.status('d').drivers[0];
    c.app(`a${attempts}`, { driverId: 'd', driverAttempt: attempts, maxCores: 1 });
    c.fromApp(`a${attempts}`, 'proven', {});
  },
  late: (c) => c.send({ kind: 'upgrade-overdue', id: 'd', upgradeId: 'u', phase: driverOf(c).upgrade.phase }),
  stop: (c) => c.send({ kind: 'stop', id: 'd' }),
};

const driverOf = (c) => c.state.drivers.get('d');
const endAttempt = (c, exitCode, more = {}) => c.exited('w0', driverOf(c).attempts.at(-1).id, exitCode, more);

function upgrading() {
  const c = cluster(2);
  c.driver('d', code('old'));
  c.started('w0', 'd.1');
  const replacement = { driverId: 'd', upgradeId: 'u', spec: driverSpec(code('new')), timeoutMs: 500 };
  c.send({ kind: 'replace', replacement });
  return c;
}

function restart(c) {
  const processes = [...c.state.workers.get('w0').processes.keys()].map((id) => c.held(id));
  return [...c.restart(), ...c.worker('w0', 2, { processes })];
}

it.each([
  ['misfits', 'REFUSED old 1'],
  ['streamless', 'REFUSED old 1'],
  ['late fits', 'REFUSED old 1'],
  ['commits', 'CHECKING old 1'],
  ['fails fits', 'INTERRUPTED old 1 ended'],
  ['fits exits commits', 'REPLACED new 2'],
  ['fits late fails commits', 'REPLACED new 2'],
  ['fits stop exits', 'INTERRUPTED old 1 ended'],
  ['fits exits fails commits', 'ROLLED_BACK old 3'],
  ['fits exits exits commits', 'ROLLED_BACK old 3'],
  ['fits exits late commits fails', 'ROLLING_BACK old 3'],
  ['fits exits late commitsAndFails', 'REPLACED new 3'],
  ['fits exits commitsAndFails', 'REPLACED new 2 ended'],
  ['fits exits fails findsCommit', 'REPLACED new 4'],
  ['fits exits fails fails', 'INTERRUPTED old 3 ended'],
])('%s: %s, with or without a new master before each step', (steps, expected) => {
  for (const between of [() => {}, restart]) {
    const c = upgrading();
    for (const step of steps.split(' ')) {
      between(c);
      STEPS[step](c);
    }
    const [{ upgrade, name, attempts, endedAt }] = c.status('d').drivers;
    expect(`${upgrade.phase} ${name} ${attempts}${endedAt === undefined ? '' : ' ended'}`).toBe(expected);
  }
});

it('has the next master send again what was lost, keep both bundles, and refuse a second upgrade', () => {
  const c = upgrading();
  expect(c.restart()).toContain('wake in 500');
  expect(c.worker('w0', 2, { processes: [c.held('d.1')] })).toEqual([`w0 launch ${CHECK} x1`]);
  expect(c.held(CHECK).launch.role.value.spec).toMatchObject({ name: 'new', upgrade: { role: 'CHECK' } });
  STEPS.fits(c);
  expect(restart(c)).toContain('w0 terminate d.1');
  STEPS.exits(c);
  expect(new Set(artifactsInUse(c.state).map(({ hash }) => hash))).toEqual(new Set(['old', 'new']));
  expect(refuseUpgrade(c.state, driverOf(c))).toMatchObject({ code: 'CANNOT_REPLACE' });
});
