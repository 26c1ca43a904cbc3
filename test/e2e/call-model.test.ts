// A call means the same wherever it runs. The table in docs/architecture.md says what.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { folderWith } from '../support/folder.js';
import { inBothModes } from '../support/modes.js';
import { fixture, type Service, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

/** In seconds. All but a wait takes next to no time, and a wait outlasts any deadline. */
const MODEL = { DEADLINE: 2, WAIT: 4, PAUSE: 0.03, SLOTS: 30 };
const MAX_WAITS = 2;

const { steps: stepsArbitrary } = fc.letrec((tie) => ({
  steps: fc.array(tie('step'), { minLength: 1, maxLength: 3 }),
  step: fc.oneof(
    { maxDepth: 3, depthSize: 'large' },
    {
      weight: 1,
      arbitrary: fc.record({ is: fc.constantFrom('wait', 'wait', 'wait', 'refuse', 'throw') }),
    },
    {
      weight: 3,
      arbitrary: fc.record({
        is: fc.constantFrom(
          'awaited',
          'awaited',
          'left',
          'left',
          'stream',
          'abandoned',
          'file',
          'event',
        ),
        plugin: fc.constantFrom('a', 'b', 'c'),
        deadline: fc.constantFrom(undefined, 'own', 'asked'),
        user: fc.constantFrom(undefined, undefined, null, { sub: 'ada' }),
        isNarrow: fc.boolean(),
        steps: tie('steps'),
      }),
    },
  ),
}));

/** Names each step, and takes out what would make the outcome a race. */
function programOf(steps, slot: number) {
  const tidy = (all, at: string, { hasDeadline, mayBeNarrow, waits }) => {
    const tidied = [];
    for (const [index, { isNarrow, ...step }] of all.entries()) {
      step.at = `${at}.${index}`;
      if (step.is === 'wait' && waits.count++ >= MAX_WAITS) continue;
      tidied.push(step);
      if (!step.steps) continue;
      const isApart = ['left', 'event', 'file'].includes(step.is);
      if (isNarrow && mayBeNarrow && step.is === 'awaited') step.slot = slot;
      // Of two equal deadlines, either could pass first. Only the plain API has one of its own.
      const isPlain = ['awaited', 'left'].includes(step.is) && step.slot === undefined;
      if (hasDeadline || step.is === 'event') step.deadline = undefined;
      else if (step.deadline && !isPlain) step.deadline = 'asked';
      step.steps = tidy(step.steps, step.at, {
        hasDeadline: step.is !== 'event' && (hasDeadline || step.deadline !== undefined),
        // A handler that goes on past its deadline keeps its place a moment longer.
        mayBeNarrow: mayBeNarrow && !isApart && !step.deadline,
        waits,
      });
      if (step.slot !== undefined && step.deadline) mayBeNarrow = false;
    }
    return tidied;
  };
  return {
    at: 'root',
    steps: tidy(steps, 'root', { hasDeadline: false, mayBeNarrow: true, waits: { count: 0 } }),
  };
}

const ENV = { MODEL: JSON.stringify(MODEL), LOG__JSON: 'true' };

function linesOf(service: Service) {
  return service.seen.output
    .split('\n')
    .slice(0, -1)
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line));
}

async function run(service: Service, programs: object[], first: number) {
  const replies = [];
  for (const [index, json] of programs.entries()) {
    const id = String(first + index + 1);
    const traceparent = `00-${id.padStart(32, '0')}-${'c'.repeat(16)}-01`;
    const reply = service.send('/api/v1/model', {
      json,
      headers: { 'x-request-id': id, traceparent },
    });
    replies.push(reply.then(({ body }) => ({ id, reply: { ...body, timestamp: undefined } })));
    await sleep(30);
  }
  const [answered] = await Promise.all([
    Promise.all(replies),
    sleep((MAX_WAITS * MODEL.WAIT + 1) * 1000),
  ]);
  return () => {
    const lines = linesOf(service);
    return answered.map(({ id, reply }, index) => ({
      program: JSON.stringify(programs[index]),
      reply,
      logged: lines
        .filter(({ requestId, context }) => requestId === id && context !== 'HTTP')
        .map(({ level, traceId, msg }) => `${level} ${Number(traceId)} ${msg}`)
        .sort(),
    }));
  };
}

test.skipIf(!NATS)(
  'random programs of calls give the same replies and the same log in one process and in a cluster',
  async () => {
    const [local, cluster] = await Promise.all(
      ['--no-use-cluster', '--use-cluster'].map((mode) =>
        startService([mode, '--load-plugins', fixture('model')], {
          cwd: folderWith(),
          env: ENV,
        }),
      ),
    );
    const all = fc.sample(stepsArbitrary, { numRuns: fc.readConfigureGlobal().numRuns! * 0.6 });
    for (let first = 0; first < all.length; first += MODEL.SLOTS) {
      const programs = all.slice(first, first + MODEL.SLOTS).map(programOf);
      const [here, there] = await Promise.all(
        [local, cluster].map((service) => run(service, programs, first)),
      );
      const differing = () => {
        const [expected, actual] = [here(), there()];
        const index = expected.findIndex(
          (each, at) => JSON.stringify(each) !== JSON.stringify(actual[at]),
        );
        return [actual[index], expected[index]];
      };
      // A busy machine may be late with the last lines.
      for (let turn = 0; turn < 50 && differing()[0]; turn++) await sleep(100);
      const [actual, expected] = differing();
      expect(actual).toEqual(expected);
    }
    // The programs did reach these outcomes.
    for (const outcome of [
      '"waited"',
      'DEADLINE_EXCEEDED',
      'CALL_CANCELLED',
      'A listener of',
      'hooked',
      'errors',
      'ada',
    ])
      expect(local.seen.output.replaceAll('\\"', '"')).toContain(outcome);
  },
  0,
);

const { steps: writesArbitrary } = fc.letrec((tie) => ({
  steps: fc.array(tie('step'), { minLength: 2, maxLength: 3 }),
  step: fc.oneof(
    { maxDepth: 2, depthSize: 'large' },
    fc.record({ is: fc.constantFrom('pause', 'write', 'write', 'thread') }),
    fc.record({
      is: fc.constantFrom('awaited', 'awaited', 'left', 'stream', 'file', 'event'),
      plugin: fc.constantFrom('a', 'b', 'c'),
      steps: tie('steps'),
    }),
  ),
}));

inBothModes([fixture('model')], ENV, (service) => {
  /** What the plugins have logged for a request, less how the handler's own signal ended. */
  const notesOf = (id: string) =>
    linesOf(service)
      .filter(({ requestId, context }) => requestId === id && context === 'model')
      .map(({ msg }) => msg.replace(/^ended.*/, 'ended'))
      .sort();
  const ask = (id: string, method: string, program: object, signal?: AbortSignal) =>
    service.send(`/api/v1/left?program=${encodeURIComponent(JSON.stringify(program))}`, {
      method,
      headers: { 'x-request-id': id },
      signal,
    });

  test('a write that has begun runs to its end, whenever its client leaves', async () => {
    const cases = fc.sample(
      fc.record({
        steps: writesArbitrary,
        method: fc.constantFrom('POST', 'POST', 'PUT', 'PATCH', 'DELETE'),
        share: fc.integer({ min: 0, max: 100 }),
      }),
      { numRuns: fc.readConfigureGlobal().numRuns! * 0.3 },
    );
    for (const [index, { steps, method, share }] of cases.entries()) {
      const program = programOf(steps, 0);
      const began = Date.now();
      expect((await ask(`stays-${index}`, method, program)).status).toBe(200);
      const cut = AbortSignal.timeout(Math.round(((Date.now() - began) * share) / 100));
      await ask(`leaves-${index}`, method, program, cut).catch(() => undefined);
    }
    await vi.waitFor(() => {
      for (const index of cases.keys()) {
        const notes = notesOf(`leaves-${index}`);
        if (notes.length) expect(notes).toEqual(notesOf(`stays-${index}`));
      }
    }, 15_000);
    // Clients did leave while their handlers ran.
    const cutShort = service.seen.output.match(/ended for undefined: \\"CALL_CANCELLED/g);
    expect(cutShort?.length).toBeGreaterThan(cases.length / 4);
  }, 0);

  test('a read stops at once when its client leaves', async () => {
    const client = new AbortController();
    const steps = [{ is: 'awaited', plugin: 'b', steps: [{ is: 'write' }, { is: 'wait' }] }];
    ask('read', 'GET', programOf(steps, 0), client.signal).catch(() => undefined);
    await vi.waitFor(() => expect(notesOf('read')).toContain('root.0.0 for undefined: 1'), 15_000);
    client.abort();
    await vi.waitFor(
      () => expect(notesOf('read')).toContain('root.0.1 for undefined: "CALL_CANCELLED"'),
      15_000,
    );
  });
});
