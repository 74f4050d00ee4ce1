// The dashboard in a real browser, on a real cluster and on a local driver.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { clusterAt, startMaster, startWorker } from '../cluster-harness.js';
import { startMillrace, tempDir } from '../harness.js';
import { expectToFitPhone, hasFocus, openBrowser, pressByKeyboard } from './browser.js';

const SECRET = 'a-secret-for-the-dashboard-test';
const MARKUP = `<img src=x onerror=alert(1)><script>alert(2)</script>${'w'.repeat(60)}`;
const DASHBOARD = /http:\/\/127\.0\.0\.1:\d+/;

/** One task fails for each time that the file `fail` is made: tasks run side by side, and only one can remove it. */
const PROGRAM = `
import { unlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Receiver, StreamingContext } from 'millrace';
const [dir, markup] = process.argv.slice(2);
class Ticks extends Receiver {
  async onStart(signal) {
    for (; !signal.aborted; await sleep(100)) await this.store(['tick']);
  }
}
console.log('driver ' + process.pid + ' says ' + markup);
const ssc = await StreamingContext.getOrCreate(dir + '/checkpoint', () => {
  const ssc = new StreamingContext({ name: markup, batchInterval: '1s' });
  ssc
    .stream(new Ticks(), { name: 'ticks' })
    .map((word) => {
      try {
        unlinkSync(dir + '/fail');
      } catch (error) {
        if (error.code === 'ENOENT') return [word, 1];
        throw error;
      }
      throw new RangeError(markup);
    })
    .updateStateByKey((ones, total = 0) => total + ones.length, { name: 'total' })
    .foreachRDD(async (rdd) => console.log('total ' + (await rdd.collect())[0]?.[1]));
  return ssc;
});
await ssc.start();
await ssc.awaitTermination();
console.log('drained');`;

/** A local driver serves its pages once a job has run for some seconds, and the second job never ends. */
const BATCH_PROGRAM = `
import { Context } from 'millrace';
const numbers = new Context({ name: 'squares' }).parallelize([1, 2, 3], 3);
await numbers.map((n) => n * n).collect();
await numbers.mapAsync(() => new Promise((resolve) => setTimeout(resolve, 600_000))).count();`;

/** The parts of the pages, found as a screen reader finds them. */
function partsOf(page) {
  return {
    verdict: (text) => page.getByRole('region', { name: 'Verdict' }).filter({ hasText: text }),
    rows: (table, text) => page.getByRole('table', { name: table, exact: true }).locator('tbody tr', { hasText: text }),
    tab: (name) => page.getByRole('navigation').getByRole('link', { name }),
    button: (name) => page.getByRole('button', { name, exact: true }),
    log: (text) => page.getByRole('log').filter({ hasText: text }),
    /** Waits for `locator`, then checks the page that it is on. */
    async see(locator) {
      await locator.first().waitFor();
      expect(await page.locator('main img, main script').count()).toBe(0);
      await expectToFitPhone(page);
    },
  };
}

const pidIn = async (row) => Number(/pid (\d+)/.exec(await row.first().innerText())[1]);

it('follows a stream through a failed task, a killed executor and a killed driver, then stops it', async () => {
  const env = { ...process.env, MILLRACE_SECRET: SECRET };
  const master = await startMaster({ env, args: ['--webui-port', '0'] });
  const [origin] = await master.waitFor(DASHBOARD);
  const dir = tempDir({ 'ticks.ts': PROGRAM });
  const flags = ['--supervise', '--name', MARKUP, '--total-executor-cores', '2'];
  const id = await clusterAt(master.url).submitDriver([...flags, join(dir, 'ticks.ts'), dir, MARKUP], { env });
  const { page, faults } = await openBrowser(origin);
  const { verdict, rows, tab, button, log, see } = partsOf(page);

  await page.goto(origin);
  await see(page.getByLabel('Secret'));
  await page.keyboard.type('not-the-secret\n');
  await page.getByText('That secret was refused.').waitFor();
  await page.keyboard.type(`${SECRET}\n`);
  await see(verdict(/1 application needs attention, and no worker is available.*Waiting/));
  expect(faults.splice(0)).toEqual([expect.stringContaining('401'), expect.stringContaining('401')]);

  const worker = startWorker(master.url, { env, cores: 3 });
  await see(rows('Workers', await worker.joined()));
  await pressByKeyboard(page, rows('Applications', id).getByRole('link', { name: MARKUP }));
  await verdict('Keeping up').waitFor();
  expect(await page.getByRole('heading', { level: 1 }).innerText()).toBe(MARKUP);
  for (const name of [
    /^Input rate/,
    /^Processing time/,
    /^State size/,
    /^Resident memory/,
    /updateStateByKey from map/,
  ]) {
    await page.getByRole('img', { name }).waitFor();
  }
  await see(rows('Receivers', /ticks.*Active/));

  // New batches push the link down the table, and it keeps the focus.
  await pressByKeyboard(page, tab('Batches'));
  const batch = page.getByRole('link', {
    name: await rows('Batches').getByRole('link').first().innerText(),
    exact: true,
  });
  await batch.focus();
  writeFileSync(join(dir, 'fail'), '');
  const failed = rows('Batches').filter({ has: page.locator('[data-label="Failed tasks"]', { hasText: '1' }) });
  await see(failed);
  expect(await hasFocus(batch)).toBe(true);
  await pressByKeyboard(page, failed.getByRole('link'));
  await page.reload();
  await pressByKeyboard(page, page.locator('td summary', { hasText: `RangeError: ${MARKUP}` }));
  await see(page.locator('td').getByText(/ticks\.ts:\d+/));

  await tab('Processes').click();
  const executor = await pidIn(rows('Executors', /pid.*Running/));
  process.kill(executor, 'SIGKILL');
  await rows('Executors', new RegExp(`pid ${executor}\\b.*Failed.*SIGKILL`)).waitFor();
  // The driver reports this event, which must then outlast it.
  await tab('Events').click();
  await rows('Events', 'Executor lost').first().waitFor();
  await tab('Processes').click();
  const driver = await pidIn(rows('Driver attempts', /pid.*Running/));
  process.kill(driver, 'SIGKILL');
  await rows('Driver attempts', /attempt 1.*Failed.*SIGKILL/).waitFor();
  await see(rows('Driver attempts', /attempt 2.*Running/));
  await page.getByRole('link', { name: 'Log of Driver, attempt 1' }).click();
  await see(log(`driver ${driver} says ${MARKUP}`).filter({ hasText: 'the process has ended' }));
  await tab('Events').click();
  await see(rows('Events', 'Executor lost'));

  await tab('Logs').click();
  await log(/total \d+/).waitFor();
  await pressByKeyboard(page, button('Stop'));
  expect(await hasFocus(button('Cancel'))).toBe(true);
  await page.keyboard.press('Escape');
  await pressByKeyboard(page, button('Stop'));
  await pressByKeyboard(page, button('Stop application'));
  await log('drained').waitFor();
  await see(verdict('Finished'));
  await page.getByRole('link', { name: 'Cluster' }).click();
  await see(rows('Ended applications', id));
  expect(await page.content()).not.toContain(SECRET);
  expect(faults).toEqual([]);

  master.signal('SIGKILL');
  await see(page.getByRole('alert').filter({ hasText: /Disconnected.*This is how things stood/ }));
  expect(await rows('Ended applications', id).count()).toBe(1);
}, 120_000);

it("shows a local driver's jobs in both themes, and kills it", async () => {
  const cwd = tempDir({ 'squares.ts': BATCH_PROGRAM });
  const conf = ['--conf', 'ui.enabled=true', '--conf', 'ui.port=0'];
  const driver = startMillrace(['submit', '--master', 'local[1]', ...conf, 'squares.ts'], { cwd });
  const [origin] = await driver.waitFor(DASHBOARD);
  const { page, faults } = await openBrowser(origin);
  const { rows, button, see } = partsOf(page);

  await page.goto(origin);
  await rows('Tasks of stage 1', 'Running').first().waitFor();
  await rows('Jobs', 'Succeeded').getByRole('link').click();
  await see(rows('Tasks of stage 1', 'Succeeded'));
  expect(await rows('Tasks of stage 1', 'Succeeded').count()).toBe(3);

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).not.toBe(light);
  await page.getByLabel('Theme').selectOption('light');
  expect(await background()).toBe(light);
  expect(faults).toEqual([]);

  await button('Kill').click();
  await button('Kill application').click();
  expect(await driver.exited).not.toBe(0);
});
