import { expect, onTestFinished, test, vi } from 'vitest';
import { AttachedExecutor } from './attached-executor.js';

test('a release goes with the next launch, before any other message, or soon by itself', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const sent = [];
  const executor = new AttachedExecutor({ id: 'a' }, { send: ({ message }) => sent.push(message) });
  const release = (name) => executor.release({ blocks: [name], residents: [] });
  const told = () => sent.splice(0).map(({ $case, value }) => [$case, value.blocks ?? value.releases ?? value.id]);

  release('first');
  executor.launch({ broadcasts: [] }, []);
  expect(told()).toEqual([['launch', [{ blocks: ['first'], residents: [] }]]]);

  release('shared');
  executor.launch({ broadcasts: [{ ref: { group: 'shared' }, blocks: [{ id: 'shared/0' }] }] }, []);
  expect(told()).toEqual([
    ['release', ['shared']],
    ['putBlock', 'shared/0'],
    ['launch', []],
  ]);

  for (const name of ['later', 'last']) {
    release(name);
    vi.advanceTimersByTime(100);
    expect(told()).toEqual([['release', [name]]]);
  }
});

test('peers that come and go together make one message, which no later one overtakes', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const sent = [];
  const executor = new AttachedExecutor({ id: 'a' }, { send: ({ message }) => sent.push(message) });

  for (const id of ['b', 'c']) executor.peerJoined({ id });
  executor.launch({ broadcasts: [] }, []);
  for (const id of ['b', 'c']) executor.peerLeft(id);
  vi.advanceTimersByTime(100);
  expect(sent).toMatchObject([
    { $case: 'peers', value: { joined: [{ id: 'b' }, { id: 'c' }], left: [] } },
    { $case: 'launch' },
    { $case: 'peers', value: { joined: [], left: ['b', 'c'] } },
  ]);
});

test('sends tasks apart when their input is too much for one message, and the code once', () => {
  const sent = [];
  const executor = new AttachedExecutor({ id: 'a' }, { send: ({ message }) => sent.push(message.value) });
  const task = { plan: new Uint8Array(200 * 2 ** 20) };
  executor.launch({ bytes: 'code', broadcasts: [] }, [task, task, task]);
  expect(sent.map(({ code, tasks }) => [code, tasks.length])).toEqual([
    ['code', 1],
    [undefined, 1],
    [undefined, 1],
  ]);
});
