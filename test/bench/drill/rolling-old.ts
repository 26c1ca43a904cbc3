import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Arg, OnRequest, Plugin, PluginBus, PluginJobs } from 'framex';
import { z } from 'zod';

const Purge = z.object({ n: z.number(), table: z.string() });

@Plugin({ name: 'shop', version: '1', requiredRemoteApis: ['/api/v1/purge'] })
export class ShopPlugin {
  constructor(
    private readonly jobs: PluginJobs,
    private readonly bus: PluginBus,
  ) {}

  @OnRequest('/make')
  async make(@Arg('n') n: number) {
    const model = { n, table: 'orders' };
    await this.jobs.enqueue('/api/v1/purge', { model });
    await this.bus.emit('made', n);
    return model;
  }

  @OnRequest('/purge', { methods: ['POST'] })
  async purge(@Arg('model', { schema: Purge }) model: z.infer<typeof Purge>) {
    await sleep(50);
    appendFileSync('purged.log', `${JSON.stringify(model)}\n`);
  }
}
