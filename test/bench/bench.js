// Runs FrameX beside its peers, alternating, and prints medians and ratios.
// `npm run bench -- get proxy` runs only those parts.
import { execSync } from 'node:child_process';
import { once } from 'node:events';
import { get, request } from 'node:http';
import { cpus, tmpdir } from 'node:os';
import { mkdtempSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ensurePrograms, findProgram } from '../../scripts/system-programs.js';
import { postgresServer } from '../support/postgres-server.js';
import {
  buildRelease,
  childrenOf,
  compile,
  cpuMsOf,
  freePort,
  HERE,
  median,
  megabytesOf,
  output,
  script,
  serve,
  start,
  stopAll,
} from './harness.js';

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const SECONDS = Number(process.env.ROUND_SECONDS ?? 3);
const CLI = join(HERE, '../../dist/apps/cli/src/main.js');
const SAY = '/api/v1/say?message=hello';

/** A ratio is the median of the rounds' own ratios, which cancels a machine's slow spells. */
function report(title, unit, samples, pairs) {
  const show = (value) => value.toFixed(value < 20 ? 2 : 0);
  const range = (values) => `(${show(Math.min(...values))} to ${show(Math.max(...values))})`;
  const [first, ...others] = Object.keys(samples);
  console.log(`\n${title}`);
  for (const [name, values] of Object.entries(samples))
    console.log(`  ${name.padEnd(34)}${show(median(values)).padStart(8)} ${unit} ${range(values)}`);
  for (const [a, b] of pairs ?? others.map((other) => [first, other])) {
    const ratios = samples[a].map((value, round) => value / samples[b][round]);
    console.log(`  ${a} / ${b} = ${show(median(ratios))} ${range(ratios)}`);
  }
}

/** Round -1 warms up. A wrong or missing reply ends the benchmark. */
async function race(title, servers, { path = SAY, body, pin = true, pairs } = {}) {
  const [rates, slowest] = [{}, {}];
  for (let round = -1; round < ROUNDS; round++) {
    for (const [name, { url, path: own = path }] of Object.entries(servers)) {
      const words = [
        'wrk',
        '-t1',
        '-c32',
        `-d${round < 0 ? 2 * SECONDS : SECONDS}s`,
        '--timeout=10s',
        '-s',
        join(HERE, 'check-replies.lua'),
        url + own,
      ];
      const { rate, p99, failed } = await output(words, {
        core: pin ? 1 : undefined,
        env: body && { BODY: body },
      });
      if (failed) throw new Error(`${name} gave ${failed} wrong replies`);
      if (round < 0) continue;
      (rates[name] ??= []).push(rate);
      (slowest[name] ??= []).push(p99);
    }
  }
  report(title, 'requests/s', rates, pairs);
  report('Its 99th percentile', 'ms', slowest, []);
}

/** The time of each request, sorted. wrk's own percentiles count requests that it would have sent meanwhile. */
async function timeRequests(url) {
  const [times, until] = [[], Date.now() + SECONDS * 1000];
  const client = async () => {
    while (Date.now() < until) {
      const began = performance.now();
      const [reply] = await once(get(url), 'response');
      await once(reply.resume(), 'end');
      if (reply.statusCode !== 200) throw new Error(`${url} gave ${reply.statusCode}`);
      times.push(performance.now() - began);
    }
  };
  await Promise.all(Array.from({ length: 32 }, client));
  return times.sort((a, b) => a - b);
}

async function serveAll(lines, options = { core: 0 }) {
  const servers = {};
  for (const [name, line] of Object.entries(lines))
    servers[name] = await serve(script(line), options);
  return servers;
}

async function boot(title, lines, rounds, pairs) {
  const [times, memory] = [{}, {}];
  for (let round = 0; round < rounds; round++) {
    for (const [name, [line, env]] of Object.entries(lines)) {
      const { child, bootMs } = await serve(script(line), { env });
      await sleep(1000);
      (times[name] ??= []).push(bootMs);
      (memory[name] ??= []).push(megabytesOf(child));
      child.kill('SIGKILL');
      await once(child, 'exit');
    }
  }
  report(`${title}: time to the first reply`, 'ms', times, pairs);
  report(`${title}: resident memory a second later`, 'MB', memory, pairs);
}

const LOCAL = {
  FramexFactory: 'ours/server factory',
  'Nest controller': 'peers/nest local',
  Moleculer: 'peers/moleculer',
};

const PEERS = {
  FramexFactory: LOCAL.FramexFactory,
  Moleculer: LOCAL.Moleculer,
  Fastify: 'peers/fastify',
};

/** Gives its URL. */
async function startBroker() {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'framex-bench-'))];
  start([findProgram('nats'), '-a', '127.0.0.1', '-p', String(port), '-js', '-sd', folder], {
    stdio: 'ignore',
  }).once('exit', () => rmSync(folder, { recursive: true }));
  await sleep(500);
  return `nats://127.0.0.1:${port}`;
}

/** Gives the settings of a new storage of jobs on each back end, by a name. */
async function withJobStorages(work) {
  const postgres = await (await postgresServer(await freePort())).start();
  const folder = mkdtempSync(join(tmpdir(), 'framex-bench-'));
  await work(folder, {
    LMDB: (name) => ({ DATA_DIR: join(folder, name) }),
    PostgreSQL: (name) => ({ DATABASE__URL: postgres.urlOf('postgres'), DATABASE__SCHEMA: name }),
  });
  await postgres.remove();
  rmSync(folder, { recursive: true });
}

/** Each contender gives several figures in a round. */
async function compare(titles, contenders, rounds) {
  const samples = {};
  for (let round = 0; round < rounds; round++)
    for (const [name, run] of Object.entries(contenders))
      for (const [figure, value] of Object.entries(await run(round)))
        ((samples[figure] ??= {})[name] ??= []).push(value);
  for (const [figure, [title, unit]] of Object.entries(titles))
    report(title, unit, samples[figure]);
}

const PARTS = {
  async get() {
    const servers = await serveAll({
      'among 1,000 APIs': 'ours/server factory 1000',
      ...LOCAL,
      'under NestFactory': 'ours/server plain',
      'with a guard': 'ours/server guarded',
      Fastify: 'peers/fastify',
    });
    // Its log goes to a file, as a container's does.
    const log = join(tmpdir(), `framex-bench-${process.pid}.log`);
    servers['with the access log'] = await serve(script('ours/server logging'), {
      core: 0,
      stdio: ['ignore', openSync(log, 'w'), 'inherit'],
    });
    rmSync(log);
    const pairs = [
      ['with a guard', 'Nest controller'],
      ['with the access log', 'FramexFactory'],
      ['FramexFactory', 'Fastify'],
      ['FramexFactory', 'Nest controller'],
      ['FramexFactory', 'Moleculer'],
      ['under NestFactory', 'Nest controller'],
      ['among 1,000 APIs', 'FramexFactory'],
    ];
    await race('Validated GET with a key', servers, { pairs });
  },
  async typical() {
    await race(
      'The GET with a global guard, an interceptor and helmet',
      await serveAll({ FramexFactory: 'ours/server typical', Nest: 'peers/nest typical' }),
    );
  },
  async post() {
    await race('POST with a DTO and a key', await serveAll(LOCAL), {
      path: '/api/v1/items',
      body: '{"id":1,"name":"hello"}',
    });
  },
  async rows() {
    await race('GET that returns 100 rows', await serveAll(PEERS), { path: '/api/v1/rows' });
  },
  async order() {
    const servers = await serveAll(PEERS);
    const lines = Array.from({ length: 50 }, (_, index) => ({
      sku: `sku-${index}`,
      count: index + 1,
    }));
    await race(
      'POST of an order with 50 lines',
      { ...servers, 'with zod': { ...servers.FramexFactory, path: '/api/v1/zod-orders' } },
      {
        path: '/api/v1/orders',
        body: JSON.stringify({ customer: 'hello', lines }),
        pairs: ['FramexFactory', 'with zod'].flatMap((ours) => [
          [ours, 'Moleculer'],
          [ours, 'Fastify'],
        ]),
      },
    );
  },
  async call() {
    report('A local call by name', 'µs', await output(script('ours/in-process calls')));
  },
  async proxy() {
    const upstream = await serve(script('ours/upstream'), { core: 1 });
    const lines = {
      FrameX: 'ours/server proxy',
      'http-proxy-middleware': 'peers/proxies express',
      '@fastify/http-proxy': 'peers/proxies fastify',
    };
    await race('Proxied GET', await serveAll(lines, { core: 0, env: { UPSTREAM: upstream.url } }));
  },
  async cluster() {
    const options = { env: { NATS_URL: await startBroker() } };
    start(script('peers/nest worker'), options);
    await race(
      'GET served by a replica',
      await serveAll(
        { FrameX: 'ours/server cluster', '@nestjs/microservices': 'peers/nest gateway' },
        options,
      ),
      { pin: false },
    );
  },
  async idle() {
    const commit = '51dc03e';
    const run = async (cli) => {
      const port = await freePort();
      const line = `run --use-cluster --no-dashboard --port ${port} --load-plugins`.split(' ');
      const { child } = await serve(
        [process.execPath, cli, ...line, join(HERE, 'ours/twenty.ts')],
        {
          port,
        },
      );
      const all = [child, ...childrenOf(child)];
      const replicas = all.filter(({ name }) => name?.includes('--use-cluster'));
      const boot = median(replicas.map(cpuMsOf));
      // After the boot's last work, and before V8 compacts each heap, which it does once, at about 100 s of age.
      await sleep(10_000);
      const spent = () => all.reduce((sum, each) => sum + cpuMsOf(each), 0);
      const before = spent();
      await sleep(30_000);
      const figures = {
        idle: (spent() - before) / 30,
        boot,
        memory: median(replicas.map(megabytesOf)),
      };
      child.kill();
      await once(child, 'exit');
      return figures;
    };
    await compare(
      {
        idle: ['An idle cluster of 20 plugins, with its broker', 'ms of CPU a second'],
        boot: ["A replica's boot", 'ms of CPU'],
        memory: ["A replica's resident memory", 'MB'],
      },
      { FrameX: () => run(CLI), [commit]: () => run(buildRelease(commit)) },
      Math.min(ROUNDS, 3),
    );
  },
  async uneven() {
    const cli = [process.execPath, CLI];
    const [port, env] = [
      await freePort(),
      { CLUSTER__SERVERS: JSON.stringify([await startBroker()]), LOG__LEVEL: 'error' },
    ];
    for (const WORK_MS of [5, 5, 500])
      start([...cli, 'worker', '--load-plugins', script('ours/plugins')[1]], {
        env: { ...env, WORK_MS },
      });
    const { url } = await serve(
      [...cli, 'run', '--use-cluster', '--no-dashboard', '--port', String(port)],
      { env, port },
    );
    await sleep(5000);
    const rounds = [];
    for (let round = -1; round < ROUNDS; round++)
      rounds[round] = await timeRequests(`${url}/api/v1/work`);
    const at = (share) => rounds.map((times) => times[Math.floor(times.length * share)]);
    report(
      'Three replicas that take 5, 5 and 500 ms',
      'ms',
      { p50: at(0.5), p95: at(0.95), p99: at(0.99) },
      [],
    );
    report(
      'Calls that went to the slow one',
      '%',
      {
        share: rounds.map(
          (times) => (100 * times.filter((time) => time >= 490).length) / times.length,
        ),
      },
      [],
    );
  },
  async paging() {
    const postgres = await (await postgresServer(await freePort())).start();
    const [folder, broker] = [mkdtempSync(join(tmpdir(), 'framex-bench-')), await startBroker()];
    const backEnds = {
      LMDB: (name) => ({ DATA_DIR: join(folder, name) }),
      JetStream: (namespace) => ({
        SERVER: '{"use_cluster":true,"enable_dashboard":false}',
        CLUSTER: JSON.stringify({
          servers: [broker],
          storeInBroker: true,
          namespace,
          groups: { ingress: ['paging'] },
        }),
      }),
      PostgreSQL: (name) => ({ DATABASE__URL: postgres.urlOf('postgres'), DATABASE__SCHEMA: name }),
    };
    for (const [name, settingsOf] of Object.entries(backEnds)) {
      const times = { 100_000: [], 10_000: [] };
      const run = (task, size) =>
        output(script(`ours/paging ${task} ${size}`), { env: settingsOf(`of${size}`) });
      for (const size in times) await run('fill', size);
      // Each round is a new process, which has remembered nothing.
      for (let round = 0; round < 3; round++)
        for (const size in times) times[size].push(await run('page', size));
      report(`All keys in ${name}, in pages of 100`, 'ms', times, [[100_000, 10_000]]);
    }
    await postgres.remove();
    rmSync(folder, { recursive: true });
  },
  jobs: () =>
    withJobStorages(async (folder, backEnds) => {
      const REDIS_PORT = await freePort();
      const synced = `--bind 127.0.0.1 --port ${REDIS_PORT} --appendonly yes --appendfsync always --save`;
      start([findProgram('redis'), ...synced.split(' '), ''], { cwd: folder });
      for (const [name, peer] of [
        ['LMDB', 'BullMQ'],
        ['PostgreSQL', 'pg-boss'],
      ])
        await compare(
          {
            added: [`Jobs added, in ${name}`, 'jobs/s'],
            worked: [`Jobs worked, in ${name}`, 'jobs/s'],
          },
          {
            FrameX: (round) =>
              output(script('ours/jobs race 20000'), { env: backEnds[name](`ours${round}`) }),
            [peer]: (round) =>
              output(script(`peers/queues ${peer} peer${round} 20000`), {
                env: { REDIS_PORT, ...backEnds.PostgreSQL() },
              }),
          },
          ROUNDS,
        );
    }),
  backlog: () =>
    withJobStorages(async (_, backEnds) => {
      for (const [name, settingsOf] of Object.entries(backEnds)) {
        const run = (line, storage) =>
          output(script(`ours/jobs ${line}`), { env: settingsOf(storage) });
        await run('fill 1000000', 'long');
        await compare(
          {
            added: [`Jobs added to a backlog, in ${name}`, 'jobs/s'],
            worked: [`Jobs worked off it, in ${name}`, 'jobs/s'],
            start: [`The slowest start of another API's job, in ${name}`, 'ms'],
            megabytes: [`Memory afterwards, in ${name}`, 'MB'],
          },
          {
            'a million': () => run('backlog 20000', 'long'),
            none: () => run('backlog 20000', 'short'),
          },
          3,
        );
      }
    }),
  async threads() {
    const { 'on threads': threads, 'in place': inPlace } = await output(
      script('ours/in-process threads'),
    );
    report('Two CPU-bound tasks', 'ms', { 'in place': inPlace, 'with remote()': threads });
  },
  async boot() {
    await boot(
      'Boot',
      { 'FrameX with echo': ['ours/server echo'], 'bare Nest with Swagger': ['peers/nest-bare'] },
      2 * ROUNDS - 1,
    );
  },
  async group() {
    const lines = {
      'one group with two replicas': ['ours/server group 49'],
      'one process': ['ours/server factory 49'],
    };
    await boot('Fifty plugins', lines, ROUNDS);
  },
  async scale() {
    const lines = Object.fromEntries(
      [10, 100, 1000].map((count) => [`${count} plugins`, [`ours/server factory ${count}`]]),
    );
    for (const count of [30, 300, 3000])
      lines[`an upstream of ${count} operations`] = [
        'ours/server proxy',
        { UPSTREAM: (await serve(script(`ours/upstream ${count}`))).url },
      ];
    await boot('Scale', lines, 3, []);
  },
  async transfer() {
    const { url, child } = await serve(script('ours/server proxy'), {
      env: { UPSTREAM: (await serve(script('ours/upstream'))).url },
    });
    const extra = {};
    const before = megabytesOf(child);
    for (const method of ['POST', 'GET']) {
      let [peak, size, text] = [0, 0, ''];
      const sampler = setInterval(() => (peak = Math.max(peak, megabytesOf(child))), 20);
      const outgoing = request(`${url}/transfer`, { method });
      Readable.from(method === 'POST' ? Array(1024).fill(Buffer.alloc(1024 * 1024)) : [], {
        objectMode: false,
      }).pipe(outgoing);
      for await (const chunk of (await once(outgoing, 'response'))[0])
        [size, text] = [size + chunk.length, method === 'POST' ? text + chunk : ''];
      clearInterval(sampler);
      if ((Number(text) || size) !== 1024 ** 3) throw new Error('The transfer lost bytes');
      extra[method === 'POST' ? 'upload' : 'download'] = [peak - before];
    }
    report('1 GB through the proxy: peak memory above idle', 'MB', extra, []);
  },
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (chosen.some((name) => !PARTS[name]))
  throw new Error(`The parts are: ${Object.keys(PARTS).join(', ')}`);
if (!ensurePrograms(['wrk', 'nats', 'postgres', 'redis'])) process.exit(1);
execSync('npm install --prefix . --silent', { cwd: join(HERE, 'peers'), stdio: 'inherit' });
compile('peers');
compile('ours');

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}`);
for (const name of chosen) {
  await PARTS[name]();
  await stopAll();
}
