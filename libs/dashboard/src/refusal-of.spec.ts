import { expect, test } from 'vitest';
import { refusalOf } from './refusal-of.js';

test.each([
  ['/metrics', { dashboardHost: '127.0.0.1' }, undefined],
  ['/metrics', { dashboardHost: '0.0.0.0' }, 401],
  ['/metrics', { dashboardHost: '127.0.0.1', dashboardKey: 'key' }, 401],
  ['/', { dashboardHost: '0.0.0.0', dashboardKey: 'key' }, undefined],
  ['/api/state?/metrics', { dashboardHost: '127.0.0.1' }, 401],
])('with no key, %s under %j is refused with %s', (url, settings, status) => {
  const request = { method: 'GET', url, headers: { host: '127.0.0.1:8260' } };
  expect(refusalOf(request as never, settings as never, 'key')?.status).toBe(status);
});
