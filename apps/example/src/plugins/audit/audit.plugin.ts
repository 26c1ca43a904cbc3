import {
  type HookCall,
  OnBusEvent,
  OnHook,
  OnTimer,
  Plugin,
  PluginContext,
  PluginStore,
} from 'framex';

/** Watches the orders, which know nothing of it. */
@Plugin({
  name: 'audit',
  version: '0.3.0',
  description: 'Keeps track of sales',
  author: 'finance team',
})
export class AuditPlugin {
  constructor(
    private readonly context: PluginContext,
    private readonly store: PluginStore,
  ) {}

  @OnHook('before', '/api/v1/orders*')
  note(call: HookCall): void {
    this.context.logger.log(`${call.api} was called`);
  }

  @OnBusEvent('order.placed')
  async count({ totalCents }: { totalCents: number }): Promise<void> {
    await this.store.update<number>('revenue', (cents = 0) => cents + totalCents);
  }

  @OnTimer({ cron: '0 * * * *' })
  async report(): Promise<void> {
    this.context.logger.log(
      `Revenue so far: ${(await this.store.get<number>('revenue')) ?? 0} cents`,
    );
  }
}
