import type { Queues } from '@millrace/common';
import { announceGrant, launchExecutor } from './applications.js';
import { launchAttempt } from './drivers.js';
import { type Offer, offersOf, placeDriver, placeExecutors, shortfallOf } from './placement.js';
import { reclaim } from './retirement.js';
import { Shares } from './shares.js';
import { type DriverRecord, liveAttempt, type Step } from './state.js';

/** Drivers go before executors, and each kind in order of arrival. One that does not fit holds no other back. */
export function schedule(step: Step, queues: Queues): void {
  const { state } = step;
  const reserved: Offer[] = [];
  const pausing: DriverRecord[] = [];
  let offers = offersOf(state);
  let shares = new Shares(state, queues, offers, pausing);
  const recount = (): void => {
    offers = offersOf(state, reserved);
    shares = new Shares(state, queues, offers, pausing);
  };
  for (const driver of state.drivers.values()) {
    const worker = driver.ended || liveAttempt(driver) ? undefined : placeDriver(offers, driver.spec);
    driver.heldBecause = worker && shares.objectionTo(driver);
    if (!worker || driver.heldBecause !== undefined) continue;
    // Its room is kept through a pause, or an application that takes every free core would shut it out for good.
    if (driver.pausedBecause === undefined) launchAttempt(step, driver, worker);
    else {
      reserved.push({ worker, cores: driver.spec.cores, memoryBytes: driver.spec.memoryBytes });
      pausing.push(driver);
    }
    recount();
  }
  const connected = [...state.applications.values()].filter((app) => app.peer !== undefined);
  for (const app of connected) {
    const placed = app.pausedBecause === undefined ? placeExecutors(offers, app, shares.allowance(app)) : [];
    for (const offer of placed) launchExecutor(step, app, offer);
    if (placed.length > 0) recount();
  }
  for (const { app, executor } of shares.toReclaim()) reclaim(step, app, executor);
  for (const app of connected) {
    const shortfall = shortfallOf(offers, app);
    const isHeldBack =
      shortfall !== undefined && app.pausedBecause === undefined && placeExecutors(offers, app).length > 0;
    announceGrant(step, app, isHeldBack ? shares.limitOn(app) : shortfall);
  }
}
