import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Arg, OnBusEvent, OnRequest, Plugin, PluginBus, PluginJobs, PluginStore } from 'framex';

/** Longer than it takes others to free the jobs of a process that does not beat. */
const LONG_MS = 20_000;

async function work(n: number, milliseconds: number) {
  appendFileSync('runs.log', `began ${n}\n`);
  await sleep(milliseconds);
  appendFileSync('runs.log', `ended ${n}\n`);
}

/** Keeps a number in each way that needs the database. */
@Plugin({ name: 'keeper', version: '1', requiredRemoteApis: ['/api/v1/job'] })
export class KeeperPlugin {
  constructor(
    private readonly store: PluginStore,
    private readonly jobs: PluginJobs,
    private readonly bus: PluginBus,
  ) {}

  @OnRequest('/keep')
  async keep(@Arg('kind') kind: string, @Arg('n') n: number) {
    if (kind === 'write') await this.store.set(String(n), n);
    else if (kind === 'event') await this.bus.emit('kept', { n });
    else await this.jobs.enqueue('/api/v1/job', { n, ms: kind === 'job' ? 20 : LONG_MS });
    return n;
  }

  @OnRequest('/written')
  async written() {
    return (await this.store.list<number>()).map(({ value }) => value);
  }

  @OnRequest('/job')
  job(@Arg('n') n: number, @Arg('ms') ms: number) {
    return work(n, ms);
  }

  @OnBusEvent('kept', { durable: true })
  event({ n }: { n: number }) {
    return work(n, 20);
  }
}
