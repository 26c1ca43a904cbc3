// The next version of `rolling-old.ts`. Its job has a new argument and may leave one out, and it has a durable listener.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Arg, OnBusEvent, OnRequest, Plugin, PluginBus, PluginJobs } from 'framex';
import { z } from 'zod';

const Purge = z.object({
  n: z.number(),
  table: z.string().optional(),
  dryRun: z.boolean().optional(),
});

@Plugin({ name: 'shop', version: '2', requiredRemoteApis: ['/api/v1/purge'] })
export class ShopPlugin {
  constructor(
    private readonly jobs: PluginJobs,
    private readonly bus: PluginBus,
  ) {}

  @OnRequest('/make')
  async make(@Arg('n') n: number) {
    const model = n % 2 ? { n } : { n, table: 'orders', dryRun: true };
    await this.jobs.enqueue('/api/v1/purge', { model });
    await this.bus.emit('made', n);
    return model;
  }

  @OnRequest('/purge', { methods: ['POST'] })
  async purge(@Arg('model', { schema: Purge }) model: z.infer<typeof Purge>) {
    await sleep(50);
    appendFileSync('purged.log', `${JSON.stringify(model)}\n`);
  }

  @OnBusEvent('made', { durable: true })
  made(n: number) {
    appendFileSync('heard.log', `${n}\n`);
  }
}
