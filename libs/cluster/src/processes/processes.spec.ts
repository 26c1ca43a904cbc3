import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Settings } from '#config';
import { planReplicas } from './replica-plan.js';
import { type Scaling, type Trend, wantedReplicas } from './wanted-replicas.js';

const SCALING = { min: 1, max: 4, target: 2, upDelay: 5, downDelay: 20 };

/** The number after each second's load. */
function follow(loads: number[], scaling: Scaling = SCALING) {
  let [count, trend]: [number, Trend] = [scaling.min, { samples: [] }];
  return loads.map(
    (calls, at) => ({ count, trend } = wantedReplicas(scaling, count, trend, { at, calls })).count,
  );
}
const steady = (calls: number, seconds: number) => Array(seconds).fill(calls);
const stepsOf = (counts: number[]) => counts.filter((count, at) => count !== counts[at - 1]);

describe('the wanted number', () => {
  test('rises after its delay, and falls after its own', () => {
    const counts = follow([...steady(20, 10), ...steady(0, 30)]);
    expect([counts.indexOf(4), counts.lastIndexOf(4)]).toEqual([5, 31]);
    expect(stepsOf(counts)).toEqual([1, 4, 1]);
  });

  test('does not follow a burst, nor a load that swings about a bound', () => {
    expect(stepsOf(follow([...steady(500, 2), ...steady(1, 30)]))).toEqual([1]);
    const swings = Array.from({ length: 20 }, () => [...steady(6, 8), ...steady(2, 8)]).flat();
    expect(stepsOf(follow(swings))).toEqual([1, 3]);
  });

  test('stays within its range, and keeps each delay between two changes, for any load', () => {
    const phase = fc.tuple(fc.nat(30), fc.integer({ min: 1, max: 30 }));
    fc.assert(
      fc.property(fc.array(phase, { minLength: 1 }), (phases) => {
        const counts = follow(phases.flatMap(([calls, seconds]) => steady(calls, seconds)));
        let last = 0;
        counts.forEach((count, at) => {
          expect(count >= SCALING.min && count <= SCALING.max).toBe(true);
          const before = counts[at - 1] ?? SCALING.min;
          if (count === before) return;
          expect(at - last).toBeGreaterThanOrEqual(
            count > before ? SCALING.upDelay : SCALING.downDelay,
          );
          last = at;
        });
      }),
    );
  });
});

describe("a group's plan", () => {
  const read = (settings: object) => new Settings({ isolated: true, settings });
  const planOf = (settings: object) =>
    planReplicas(
      read(settings).values,
      ['a', 'b'].map((plugin) => ({ plugin, name: `${plugin}.Unit` })),
    );

  test("has Ray Serve's defaults, and autoscaling wins over a unit's num_replicas", () => {
    const units = { a: { numReplicas: 9, autoscalingConfig: { minReplicas: 0, maxReplicas: 5 } } };
    expect(planOf({ units }).scaling).toEqual({
      min: 1,
      max: 5,
      target: 2,
      upDelay: 30,
      downDelay: 600,
    });
  });

  test('has the most that any member asks for', () => {
    const units = {
      a: { autoscalingConfig: { maxReplicas: 2 }, maxMemory: '1KB' },
      b: { numReplicas: 3, maxMemory: 9 },
    };
    expect(planOf({ units })).toMatchObject({ scaling: { min: 3, max: 3 }, maxMemory: 1024 });
  });

  test("warns of Ray's other keys, and refuses a range that is upside down", () => {
    const withConfig = (autoscaling_config: object) =>
      read({ units: { a: { autoscaling_config } } });
    expect(withConfig({ look_back_period_s: 2 }).warnings.join()).toContain('look_back_period_s');
    expect(() => withConfig({ min_replicas: 3, max_replicas: 2 })).toThrow(
      /units.a.autoscaling_config has min_replicas = 3/,
    );
  });
});
