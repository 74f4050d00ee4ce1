import { expect, test } from 'vitest';
import { Rota } from './rota.js';

test('a quiet folder that is polled often gets few looks and listings, until something changes', () => {
  const rota = new Rota();
  const names = Array.from({ length: 3000 }, (_, n) => String(n));
  let nowMs = 0;
  function pollFor(ms) {
    const effort = { looks: 0, listings: 0, atHot: 0 };
    for (const endMs = nowMs + ms; nowMs < endMs; nowMs += 100) {
      rota.turn(nowMs, () => []);
      if (rota.wantsListing(nowMs) && ++effort.listings) rota.setListed(names, nowMs, () => false);
      for (const name of rota.next(Infinity)) {
        effort.looks++;
        if (name === 'hot') effort.atHot++;
        rota.done(name);
      }
    }
    return effort;
  }
  rota.changed('hot', nowMs, nowMs);
  pollFor(6000);
  expect(pollFor(10_000)).toEqual({ looks: 1010, listings: 10, atHot: 10 });
  rota.changed('hot', nowMs, nowMs);
  expect(pollFor(1000)).toMatchObject({ listings: 10, atHot: 10 });
});
