// Three single processes on one PostgreSQL are replaced one by one, under load, by a version that changes a job's
// arguments and adds the first durable listener.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { postgresServer } from '../support/postgres-server.js';
import { freePort, HERE, script, serve, stopAll } from './harness.js';

const CLI = join(HERE, '../../dist/apps/cli/src/main.js');
const [PROCESSES, CLIENTS, STEP_MS, MAX_CALLS] = [3, 4, 6000, 20_000];

export async function drillRolling() {
  const cwd = mkdtempSync(join(tmpdir(), 'framex-drill-'));
  const postgres = await (await postgresServer(await freePort())).start();
  const env = { LOG__LEVEL: 'silent', DATABASE__URL: postgres.urlOf('postgres') };
  async function startVersion(version) {
    const [port, [, plugin]] = [await freePort(), script(`drill/rolling-${version}`)];
    const flags = ['--no-dashboard', '--port', String(port), '--load-plugins', plugin];
    return serve([process.execPath, CLI, 'run', ...flags], { cwd, env, port });
  }
  const serving = [];
  while (serving.length < PROCESSES) serving.push(await startVersion('old'));

  const [jobs, events] = [[], []];
  let [sent, refused, isSending, hasListener] = [0, 0, true, false];
  const clients = Array.from({ length: CLIENTS }, async () => {
    for (; isSending && sent < MAX_CALLS; await sleep(25)) {
      const [n, isHeard] = [sent++, hasListener];
      const reply = await fetch(`${serving[n % serving.length].url}/api/v1/make?n=${n}`)
        .then((each) => each.json())
        .catch(() => undefined);
      if (reply?.data?.n !== n) refused++;
      else if (jobs.push(JSON.stringify(reply.data)) && isHeard) events.push(String(n));
    }
  });
  for (let replaced = 0; replaced < PROCESSES; replaced++) {
    await sleep(STEP_MS / 2);
    serving.push(await startVersion('new'));
    hasListener = true;
    await sleep(STEP_MS);
    const { child } = serving.shift();
    // As a balancer would, the clients leave it before it is stopped.
    await sleep(500);
    child.kill('SIGTERM');
    await once(child, 'exit');
  }
  isSending = false;
  await Promise.all(clients);

  const count = (state) =>
    JSON.parse(
      execFileSync(process.execPath, [CLI, 'jobs', 'list', '--state', state], {
        cwd,
        env: { ...process.env, ...env },
      }),
    ).length;
  for (
    const until = Date.now() + 60_000;
    Date.now() < until && ['waiting', 'running', 'waiting'].some(count);
  )
    await sleep(1000);
  const [purged, heard] = ['purged.log', 'heard.log'].map((name) =>
    existsSync(join(cwd, name)) ? readFileSync(join(cwd, name), 'utf8').trim().split('\n') : [],
  );
  const missing = (all, found) => all.filter((each) => !found.includes(each)).length;
  const counts = {
    refused,
    failed: count('failed'),
    lostOrChanged: missing(jobs, purged),
    unheard: missing(events, heard),
    doubled: purged.length + heard.length - new Set(purged).size - new Set(heard).size,
  };
  await stopAll();
  await postgres.remove();
  rmSync(cwd, { recursive: true, maxRetries: 10 });

  console.log('\nrolling:', { jobs: jobs.length, events: events.length, ...counts });
  return Object.entries({
    'calls were refused': counts.refused,
    'healthy jobs failed': counts.failed,
    'jobs were lost, or ran with other arguments': counts.lostOrChanged,
    'acknowledged events were lost': counts.unheard,
    'jobs ran twice': counts.doubled,
  })
    .filter(([, happened]) => happened)
    .map(([what]) => `rolling: ${what}`);
}
