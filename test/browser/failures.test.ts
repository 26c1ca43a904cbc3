import { expect, test } from 'vitest';
import { metricOf, stateOf } from '../support/cluster.js';
import { inBothModes } from '../support/modes.js';
import { fixture, ROOT } from '../support/process.js';
import { CHROMIUM, openPage } from '../support/programs.js';

inBothModes([fixture('deep-calls.ts')], { SERVER__ENABLE_DASHBOARD: 'true' }, (service) => {
  const pay = (card: string, id: string) =>
    service.status(`/api/v1/checkout?card=${card}`, {
      headers: { 'x-request-id': id, 'x-own': 'header-secret' },
    });
  const callsOf = async (id: string) =>
    (await service.askDashboard(`/api/calls?request=${id}`)).json();
  const treeOf = async (id: string) =>
    (await callsOf(id)).map(({ depth, api, status, kind }) => `${depth} ${api} ${status} ${kind}`);

  test('a request has its tree of calls, with its events and jobs', async () => {
    expect(await pay('good', 'fine')).toBe(200);
    await expect
      .poll(() => treeOf('fine'))
      .toEqual([
        '0 GET /api/v1/checkout 200 call',
        '1 payments.Payments.charge 200 call',
        '2 hook:mail.Mail.watch#0 200 call',
        '2 ledger.Ledger.rate 200 call',
        '2 ledger.Ledger.book 200 call',
        '1 event:mail.Mail.thank#0 200 event',
        '1 mail.Mail.send 200 job',
      ]);
    expect((await stateOf(service)).links).toEqual([
      { from: 'checkout', to: 'mail', kind: 'event' },
      { from: 'mail', to: 'payments', kind: 'hook' },
      { from: 'checkout', to: 'mail', kind: 'job' },
    ]);
  });

  test.skipIf(!CHROMIUM)(
    'a failure three calls deep is one click from the first page',
    async () => {
      expect(await pay('bad-argument-secret', 'broken')).toBe(500);
      const { page, outside, errors } = await openPage();
      await page.goto(service.dashboardLink);
      const rows = page.locator('#failed-calls tr');
      await expect
        .poll(async () => (await rows.locator('td').allTextContents()).slice(1))
        .toEqual(['ledger.Ledger.book', 'The ledger is <b>closed</b>', 'broken']);
      expect(await page.locator('#graph g > path title').allTextContents()).toEqual([
        'checkout sends events to mail',
        'mail hooks payments',
        'checkout sends jobs to mail',
      ]);
      expect(await page.locator('#graph > path title').allTextContents()).not.toContain(
        'mail → payments',
      );
      await page.screenshot({ path: `${ROOT}test/.output/failures.png`, fullPage: true });

      await rows.getByText('The ledger is').click();
      await page
        .getByRole('dialog')
        .getByText(/at \S*book .*deep-calls.ts:\d+:\d+\)\s+Caused by: Error: It is Sunday/)
        .waitFor();
      expect(await page.locator('#calls .badge').allTextContents()).toEqual([
        '500',
        '500',
        '500',
        '200',
        '500',
      ]);
      await page.screenshot({ path: `${ROOT}test/.output/failure-tree.png` });
      await page.getByRole('button', { name: 'Close' }).click();
      await page.locator('#requests tr', { hasText: 'fine' }).getByRole('button').click();
      await page.getByRole('dialog').getByText('mail.Mail.send job').waitFor();
      expect([outside, errors]).toEqual([[], []]);
      expect(JSON.stringify([await stateOf(service), await callsOf('broken')])).not.toContain(
        'secret',
      );
    },
  );

  test('a request that fails before its handler is a failure of its API', async () => {
    await service.send('/api/v1/guarded', { headers: { 'x-request-id': 'early' } });
    await expect.poll(() => treeOf('early')).toEqual(['0 GET /api/v1/guarded 500 call']);
    expect((await stateOf(service)).failures[0].failure).toMatchObject({
      message: 'The guard is out',
      stack: expect.stringContaining('deep-calls.ts'),
    });
    const series = 'framex_calls_total{api="GET /api/v1/guarded",plugin="mail",outcome="failed"}';
    expect(await metricOf(service, series)).toBe(1);
  });

  test("a failed request's calls outlast the others, and only so many failures are kept", async () => {
    await pay('bad', 'kept');
    await service.waitFor(/Caused by: Error: It is Sunday/);
    const tree = await treeOf('kept');
    await service.send('/api/v1/noise', { headers: { 'x-request-id': 'old' } });
    const noise = async () => {
      for (let count = 0; count < 260; count++) await service.send('/api/v1/noise');
    };
    await Promise.all(Array.from({ length: 8 }, noise));
    expect([tree.length, await treeOf('kept'), await treeOf('old')]).toEqual([5, tree, []]);

    for (let count = 1; count <= 25; count++) await pay('bad', `failure-${count}`);
    const { failures, requests } = await stateOf(service);
    expect([failures.length, requests.length, failures[0].requestId]).toEqual([
      20,
      20,
      'failure-25',
    ]);
  });
});
