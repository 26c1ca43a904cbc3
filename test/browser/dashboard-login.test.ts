import { describe, expect, test } from 'vitest';
import { folderWith, pluginSource } from '../support/folder.js';
import { ROOT, startService } from '../support/process.js';
import { CHROMIUM, openPage } from '../support/programs.js';

const start = (env = {}) =>
  startService(['--dashboard', '--load-plugins', 'shop'], {
    cwd: folderWith({ 'shop.ts': pluginSource('shop') }),
    env,
  });

describe.skipIf(!CHROMIUM)('logging in to the dashboard', () => {
  test('with no key the page says how to get a link, which logs in and leaves the address', async () => {
    const { dashboardUrl, dashboardLink } = await start();
    const { page, errors } = await openPage();
    const state = () => page.locator('#link').textContent();

    await page.goto(`${dashboardUrl}/#key=stale`);
    await expect.poll(state).toBe('locked');
    expect(await page.locator('body').innerText()).toContain('npx framex dashboard');
    expect(await page.locator('main').isVisible()).toBe(false);
    await page.screenshot({ path: `${ROOT}test/.output/dashboard-locked.png` });

    await page.goto(dashboardLink);
    await expect.poll(state).toBe('live');
    expect(page.url()).toBe(`${dashboardUrl}/`);
    await page.reload();
    await expect.poll(() => page.locator('#plugins').innerText()).toContain('shop');
    expect([await page.locator('#login').isVisible(), errors]).toEqual([false, []]);
  });

  test('server.dashboard_key is also the password that the browser asks for', async () => {
    const { dashboardUrl } = await start({ SERVER__DASHBOARD_KEY: 'chosen' });
    const { page } = await openPage({ httpCredentials: { username: '', password: 'chosen' } });
    await page.goto(dashboardUrl!);
    await expect.poll(() => page.locator('#plugins').innerText()).toContain('shop');
  });
});
