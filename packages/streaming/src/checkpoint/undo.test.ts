import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Config } from '@millrace/common';
import { openStore } from '@millrace/storage';
import { expect, it, onTestFinished } from 'vitest';
import { Checkpoint } from './checkpoint.js';

const parts = (kind, ...names) => names.map((name) => ({ name, kind, settings: '', named: true }));
const OLD = { batchIntervalMs: 0, sources: parts('s', 'kept', 'gone'), operators: parts('sum', 'state') };
const NEW = { batchIntervalMs: 0, sources: parts('s', 'kept', 'added'), operators: parts('max', 'state') };

const range = (end) => ({ end: Buffer.of(end) });
const batch = (id, inputs) => ({ id, timeMs: id, inputs, attempts: 1, final: false });

/** The old code has committed batch 0. The new one has dropped and added parts, and planned batch 1. */
async function onTrial() {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-undo-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  const store = await openStore(dir);
  async function open(graph, role = undefined, id = 'u') {
    const config = new Config(graph === NEW ? { 'streaming.checkpoint.drop': 'gone,state' } : {});
    const checkpoint = await Checkpoint.open({ store, graph, config, zeroTimeMs: 0, upgrade: role && { id, role } });
    onTestFinished(() => checkpoint.close());
    return checkpoint;
  }
  const old = await open(OLD);
  (await old.ledger('state', 'state')).set('old', 1);
  await old.logCommit(batch(0, { kept: range(1), gone: range(2) }));
  const trial = await open(NEW, 'TRIAL');
  const state = await trial.ledger('state', 'state');
  expect(state.size).toBe(0);
  state.set('new', 2);
  await state.flush();
  for (const name of ['kept', 'added']) (await trial.ledger('source', name)).set('block', 3);
  await trial.logPlan(batch(1, { kept: range(4), added: range(5) }));
  return { open, trial };
}

it('gives the old code its parts back, with the plan and the input that the new code left', async () => {
  const { open } = await onTrial();
  // The second is a restart after the rollback.
  for (const _ of [1, 2]) {
    const back = await open(OLD, 'ROLLBACK');
    const entries = async (role, name) => Object.fromEntries((await back.ledger(role, name)).entries());
    expect(await entries('state', 'state')).toEqual({ old: 1 });
    expect(await entries('source', 'kept')).toEqual({ block: 3 });
    expect(await entries('source', 'added')).toEqual({});
    const offsets = Object.entries(back.planned.inputs).map(([name, { start, end }]) => [name, start?.[0], end?.[0]]);
    expect(offsets).toEqual([
      ['kept', undefined, 4],
      ['gone', 2, undefined],
    ]);
  }
});

it('undoes nothing for another upgrade, or once the new code has committed', async () => {
  const { open, trial } = await onTrial();
  await expect(open(OLD, 'ROLLBACK', 'other')).rejects.toMatchObject({ code: 'INCOMPATIBLE_CHECKPOINT' });
  await trial.logCommit(batch(1, {}));
  await expect(open(OLD, 'ROLLBACK')).rejects.toMatchObject({ code: 'UPGRADE_COMMITTED' });
});
