// Jobs in the storage of the environment's settings. Prints its figures as JSON.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  Arg,
  FramexFactory,
  FramexModule,
  OnRequest,
  Plugin,
  PluginDirectory,
  PluginJobs,
} from 'framex';

const { fill, measure } = await import(new URL('../../peers/dist/queues.js', import.meta.url).href);
let handler: (n: number) => void;

@Plugin({ name: 'worker', version: '1' })
class WorkerPlugin {
  @OnRequest('/job')
  job(@Arg('n') n: number) {
    return (handler(n), n);
  }
}

@Plugin({ name: 'other', version: '1' })
class OtherPlugin {
  @OnRequest('/other')
  other() {
    handler(-1);
  }
}

const app = await FramexFactory.create(
  FramexModule.forRoot({ plugins: [WorkerPlugin, OtherPlugin], configFile: false }),
  { logger: false },
);
const [jobs, directory] = [app.get(PluginJobs), app.get(PluginDirectory)];
handler = () => undefined;
await app.init();
await directory.disable('worker');
const queue = {
  add: (n: number) => jobs.enqueue('/api/v1/job', { n }),
  work: (given: typeof handler) => ((handler = given), directory.enable('worker')),
  async settled() {
    while ((await jobs.list({ state: 'running', limit: 1 })).length) await sleep(2);
  },
};

/** Not the file that LMDB maps, which the system may drop at any time. */
const megabytes = () =>
  Number(/RssAnon:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]) / 1024;

/** The slowest of twenty, each from an idle service. */
async function timeStarts() {
  let slowest = 0;
  for (let count = 0; count < 20; count++) {
    await sleep(130);
    const [began, started] = [performance.now(), new Promise((resolve) => (handler = resolve))];
    await jobs.enqueue('/api/v1/other');
    await started;
    slowest = Math.max(slowest, performance.now() - began);
  }
  return slowest;
}

/** Works so many jobs off the head of a backlog. */
async function workOff(count: number) {
  let ran = 0;
  const began = performance.now();
  await queue.work(() => ran++);
  while (ran < count) await sleep(2);
  const figures = { worked: (ran / (performance.now() - began)) * 1000, megabytes: megabytes() };
  await directory.disable('worker');
  return figures;
}

const TASKS = {
  race: (count: number) => measure(queue, count),
  fill: (count: number) => fill(queue, count, 256),
  backlog: async (count: number) => ({
    start: await timeStarts(),
    added: await fill(queue, count),
    ...(await workOff(count)),
  }),
};
console.log(JSON.stringify(await TASKS[process.argv[2]](Number(process.argv[3]))));
await app.close();
