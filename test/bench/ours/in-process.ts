// Prints, as JSON, the times of each round of work that needs no port.
import assert from 'node:assert';
import { FramexFactory, FramexModule } from 'framex';
import { crunch } from './crunch.js';
import { BenchPlugin, CallerPlugin } from './plugins.js';

async function alternate(contenders: Record<string, () => Promise<unknown>>, divisor: number) {
  const times = {};
  for (let round = -1; round < 7; round++) {
    for (const [name, work] of Object.entries(contenders)) {
      const began = performance.now();
      await work();
      if (round >= 0) (times[name] ??= []).push((performance.now() - began) / divisor);
    }
  }
  console.log(JSON.stringify(times));
}

if (process.argv[2] === 'threads') {
  const expected = crunch(3e8);
  const check = async (results: unknown[]) =>
    assert.deepEqual(await Promise.all(results), [expected, expected]);
  await alternate(
    {
      'on threads': () => check([crunch.remote(3e8), crunch.remote(3e8)]),
      'in place': () => check([crunch(3e8), crunch(3e8)]),
    },
    1,
  );
} else {
  const CALLS = 200_000;
  const { startBroker } = await import(
    new URL('../../peers/dist/moleculer.js', import.meta.url).href
  );
  const broker = await startBroker();
  const app = await FramexFactory.create(
    FramexModule.forRoot({ plugins: [BenchPlugin, CallerPlugin], configFile: false }),
    { logger: false },
  );
  const { api } = (await app.init()).get(CallerPlugin);
  const repeat = (call: () => Promise<unknown>) => async () => {
    for (let count = 0; count < CALLS; count++)
      if ((await call()) !== 'hello') throw new Error('a wrong result');
  };
  await alternate(
    {
      FrameX: repeat(() => api.callPluginApi('/api/v1/say', { message: 'hello' })),
      Moleculer: repeat(() => broker.call('bench.say', { message: 'hello' })),
    },
    CALLS / 1000,
  );
}
process.exit(0);
