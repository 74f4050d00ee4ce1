// Headless Chromium, from the PATH or from CHROMIUM, with a record of everything that a page must not do.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';

const OFFLINE = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--disable-quic'];

/** `faults` collects errors, dialogs that a script opened, and requests that leave `origin`, which are also blocked. */
export async function openBrowser(origin) {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium'));
  const executablePath = process.env.CHROMIUM ?? onPath.find((file) => existsSync(file));
  if (!executablePath) throw new Error('Install chromium, or set CHROMIUM to the path of a Chrome.');
  const browser = await chromium.launch({ executablePath, args: [...OFFLINE, '--disable-gpu', '--no-first-run'] });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
  page.setDefaultTimeout(30_000);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  page.on('dialog', (dialog) => {
    faults.push(`a dialog: ${dialog.message()}`);
    return dialog.dismiss();
  });
  await page.route(
    (url) => url.origin !== origin,
    (route) => {
      faults.push(`a request to ${route.request().url()}`);
      return route.abort();
    },
  );
  return { page, faults };
}

export const hasFocus = (locator) => locator.evaluate((element) => element === document.activeElement);

/** Reaches `locator` with the Tab key alone, checks that the focus shows, and presses Enter. */
export async function pressByKeyboard(page, locator) {
  await locator.waitFor();
  for (let presses = 0; !(await hasFocus(locator)); presses++) {
    if (presses > 100) throw new Error(`Tab does not reach ${locator}`);
    await page.keyboard.press('Tab');
  }
  expect(await locator.evaluate((element) => getComputedStyle(element).outlineStyle)).toBe('solid');
  await page.keyboard.press('Enter');
}

/** At 360 px, neither the page nor a table in it scrolls sideways. */
export async function expectToFitPhone(page) {
  const size = page.viewportSize();
  await page.setViewportSize({ width: 360, height: 740 });
  const tooWide = () =>
    [document.documentElement, ...document.querySelectorAll('.scroll:has(table), pre')]
      .filter((element) => element.scrollWidth > element.clientWidth)
      .flatMap((element) => [
        element,
        ...[...element.querySelectorAll('*')].filter((inner) => inner.getBoundingClientRect().right > 360),
      ])
      .map((element) => element.outerHTML.slice(0, 120));
  await expect.poll(() => page.evaluate(tooWide), { timeout: 10_000, message: page.url() }).toEqual([]);
  await page.setViewportSize(size);
}
