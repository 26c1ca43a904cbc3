// Store writes on three replicas, while PostgreSQL is killed again and again.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { postgresServer } from '../support/postgres-server.js';
import { freePort, HERE, script, serve, stopAll } from './harness.js';

const CLI = [process.execPath, join(HERE, '../../dist/apps/cli/src/main.js')];
const KILLS = 10;
const MAX_CALLS = 500_000;

export async function drillDatabase() {
  const cwd = mkdtempSync(join(tmpdir(), 'framex-drill-'));
  const [postgres, port] = [
    await (await postgresServer(await freePort())).start(),
    await freePort(),
  ];
  const env = {
    LOG__LEVEL: 'silent',
    SERVER: JSON.stringify({ port, use_cluster: true, enable_dashboard: false }),
    BASE_INGRESS_CONFIG__NUM_REPLICAS: 3,
    DATABASE__URL: postgres.urlOf('postgres'),
  };
  const { url } = await serve([...CLI, 'run', '--load-plugins', script('drill/worker')[1]], {
    cwd,
    env,
    port,
  });
  const get = (path) =>
    fetch(`${url}/api/v1/${path}`, { signal: AbortSignal.timeout(20_000) }).then(
      (reply) => reply.json(),
      () => ({ code: 'no reply' }),
    );

  const outcomes = new Map();
  let [running, otherCallsFailed] = [true, 0];
  const clients = Array.from({ length: 12 }, async () => {
    while (running && outcomes.size < MAX_CALLS) {
      const id = `c${outcomes.size}`;
      outcomes.set(id, 'no reply');
      const { data, code } = await get(`write?id=${id}`);
      outcomes.set(id, data === id ? 'acknowledged' : code);
      if (data !== id && (await get(`safe?id=${id}`)).data !== id) otherCallsFailed++;
    }
  });
  for (let kills = 0; kills < KILLS; kills++) {
    await sleep(3000);
    await postgres.kill();
    await sleep(1000);
    await postgres.start();
  }
  await sleep(2000);
  running = false;
  await Promise.all(clients);

  const { data: written = [] } = await get('written');
  await stopAll();
  await postgres.remove();
  rmSync(cwd, { recursive: true, maxRetries: 5 });

  const [stored, counts] = [new Set(written), {}];
  for (const [id, outcome] of outcomes)
    (counts[outcome] ??= { stored: 0, absent: 0 })[stored.has(id) ? 'stored' : 'absent']++;
  console.log(`\ndatabase: killed ${KILLS} times`, counts);
  const { acknowledged, STORE_UNAVAILABLE: refused, STORE_WRITE_UNKNOWN: unknown } = counts;
  return Object.entries({
    'acknowledged writes were lost': !acknowledged || acknowledged.absent,
    'writes were applied twice': written.length - stored.size,
    'refused writes were applied': refused?.stored,
    'writes failed in another way': Object.values(counts).some(
      (each) => ![acknowledged, refused, unknown].includes(each),
    ),
    'calls that need no store failed': otherCallsFailed,
  })
    .filter(([, happened]) => happened)
    .map(([what]) => `database: ${what}`);
}
