import { Arg, OnRequest, Plugin, PluginBus, PluginJobs } from 'framex';

@Plugin({ name: 'maker', version: '1', optionalRemoteApis: ['/api/v1/job'] })
export class MakerPlugin {
  constructor(
    private readonly jobs: PluginJobs,
    private readonly bus: PluginBus,
  ) {}

  @OnRequest('/make')
  async make(@Arg('n') n: number) {
    await (n % 2 ? this.jobs.enqueue('/api/v1/job', { n }) : this.bus.emit('used', { n }));
    return n;
  }
}
