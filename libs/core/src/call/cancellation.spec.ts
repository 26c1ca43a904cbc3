import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Call } from './call.js';
import { Cancellation } from './cancellation.js';

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

const below = (parent?: Cancellation, timeout?: number) =>
  new Cancellation(parent, { timeout }, 'a');

test('the earliest deadline of a chain applies, until the call that has it ends', () => {
  const top = below(undefined, 1);
  const middle = below(top);
  const bottom = below(middle, 5);
  const changed = vi.fn();
  bottom.onChange(changed);
  expect(bottom.deadline).toBe(1000);

  middle.close();
  vi.advanceTimersByTime(1000);
  expect([top.reason, bottom.reason, bottom.deadline, changed.mock.calls.length]).toEqual([
    expect.objectContaining({ status: 504 }),
    undefined,
    5000,
    1,
  ]);
});

test('the deadline of a caller in another process is passed on, and aborts nothing', () => {
  const root = below();
  root.setCallersTimeout(1);
  const child = below(root);
  expect(child.deadline).toBe(1000);
  vi.advanceTimersByTime(2000);
  expect([child.reason, child.deadline]).toEqual([undefined, Infinity]);
});

test("a 504 that comes just before the caller's own timer stops the caller's other calls", () => {
  const host = {};
  const api = { description: { id: 'a' }, origin: 'local' } as any;
  const root = Call.root(host, { timeout: 1 });
  const [early, late, other] = [1, 2, 3].map(() => Call.of(api, host, root));
  vi.advanceTimersByTime(500);
  early.end({ status: 504 });
  expect(other.reason).toBeUndefined();
  vi.advanceTimersByTime(499);
  late.end({ status: 504 });
  expect(other.reason).toMatchObject({ code: 'DEADLINE_EXCEEDED' });
});
