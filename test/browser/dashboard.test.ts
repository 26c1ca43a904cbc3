import { describe, expect, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { ROOT, startService } from '../support/process.js';
import { CHROMIUM, NATS, openPage } from '../support/programs.js';
import { documentOf, startUpstream } from '../support/upstream.js';

for (const mode of ['local', 'cluster']) {
  describe.skipIf(!CHROMIUM || (mode === 'cluster' && !NATS))(
    `the dashboard in ${mode} mode`,
    () => {
      test('shows the service live, and disables and enables a plugin', async () => {
        const upstream = await startUpstream(documentOf(['GET /shipments/{id}']));
        const config = `load_plugins = ["${ROOT}dist/apps/example/src/plugins"]
load_builtin_plugins = ["proxy"]
server = { enable_proxy = true, enable_dashboard = true, use_cluster = ${mode === 'cluster'} }
units.pricing.num_replicas = 2
plugins.proxy = { proxy_urls = ["${upstream.url}"], refresh_interval = 0.5 }`;
        const service = await startService([], { cwd: folderWith({ 'config.toml': config }) });
        const { page, outside, errors } = await openPage();
        const row = (table: string, text: string) =>
          page.locator(`#${table} tr`, { hasText: text }).first();
        const cells = (table: string, text: string) =>
          row(table, text).locator('td').allTextContents();
        const order = () =>
          service.send('/api/v1/orders', {
            json: { email: 'ada@example.com', lines: [{ sku: 'tea' }, { sku: 'cup' }] },
          });

        await page.goto(service.dashboardLink);
        await expect
          .poll(() => cells('plugins', 'pricing'))
          .toEqual([
            'pricing',
            '2.0.1',
            'running',
            mode === 'cluster' ? '2' : '1',
            '2',
            'RestartDisable',
          ]);
        expect((await page.locator('#graph > path title').allTextContents()).sort()).toEqual([
          'orders → pricing',
          'pricing → catalog',
        ]);
        expect(await page.locator('#members tr').count()).toBe(mode === 'cluster' ? 6 : 1);

        for (let round = 1; round <= 150; round++)
          await Promise.all([
            order(),
            service.send(`/api/v1/products/${round % 10 ? 'tea' : 'none'}`),
            service.send(`/shipments/${round}`),
          ]);
        await expect
          .poll(async () => (await cells('apis', 'GET /api/v1/products/{sku}')).slice(3, 6))
          .toEqual(['450', '15', '0']);
        await page.screenshot({
          path: `${ROOT}test/.output/dashboard-${mode}.png`,
          fullPage: true,
        });

        await row('plugins', 'pricing').getByRole('button', { name: 'Disable' }).click();
        await row('plugins', 'pricing').getByText('disabled').waitFor();
        await expect
          .poll(async () => (await order()).body.message)
          .toBe('Plugin "pricing" is disabled');
        await row('plugins', 'pricing').getByRole('button', { name: 'Enable' }).click();
        await expect.poll(async () => (await order()).status).toBe(201);

        upstream.stop();
        await row('upstreams', upstream.url).getByText('down').waitFor();
        expect([outside, errors]).toEqual([[], []]);
      }, 120_000);
    },
  );
}
