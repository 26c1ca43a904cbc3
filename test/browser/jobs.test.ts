import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { jobsOf, loading } from '../support/jobs.js';
import { ROOT, startService } from '../support/process.js';
import { CHROMIUM, openPage } from '../support/programs.js';

test.skipIf(!CHROMIUM)('the dashboard shows jobs with their errors, and retries one', async () => {
  const cwd = folderWith({ broken: '' });
  const service = await startService(['--dashboard', ...loading('maker', 'doer')], { cwd });
  const { jobs, until } = jobsOf(service, cwd);
  const { id } = await jobs.enqueue('/api/v1/fail', { status: 500, times: 0 }, { attempts: 1 });
  await jobs.enqueue('/api/v1/absent');
  await jobs.enqueue('/api/v1/hold', { gate: 'never' }, { delay: 3600 });

  const { page, errors } = await openPage();
  await page.goto(service.dashboardLink);
  const cells = (table: string, text: string) =>
    page.locator(`#${table} tr`, { hasText: text }).locator('td').allTextContents();
  await expect
    .poll(() => cells('job-counts', '/fail'))
    .toEqual(['/api/v1/fail', 'doer', '0', '–', '0', '0', '1']);
  expect((await cells('job-counts', '/absent')).slice(1, 3)).toEqual(['absent', '1']);
  await expect
    .poll(async () => (await cells('failed-jobs', id)).slice(1, 3))
    .toEqual(['it broke', '1']);
  await page.screenshot({ path: `${ROOT}test/.output/dashboard-jobs.png`, fullPage: true });

  rmSync(join(cwd, 'broken'));
  await page.getByRole('button', { name: 'Retry' }).click();
  await until(id, { state: 'done' });
  await expect.poll(() => page.locator('#failures').isVisible()).toBe(false);
  const again = await service.askDashboard(`/api/jobs/${id}/retry`, 'POST');
  expect([again.status, errors]).toEqual([409, []]);
});
