import { setTimeout as sleep } from 'node:timers/promises';
import { HttpCode, NotFoundException } from '@nestjs/common';
import {
  Arg,
  CallSignal,
  CallUser,
  OnCommand,
  OnRequest,
  Plugin,
  PluginApiService,
  PluginBus,
  PluginContext,
  PluginJobs,
  PluginStore,
} from 'framex';
import { z } from 'zod';
import { NewOrder, Order, OrderSummary } from './order.js';

/** The claims of a bearer token. */
interface Customer {
  sub: string;
}

const QUOTE = 'pricing.PricingPlugin.quote';
const SEND_RECEIPT = 'orders.OrdersPlugin.sendReceipt';

@Plugin({
  name: 'orders',
  version: '1.0.0',
  description: 'Takes and tracks orders',
  author: 'orders team',
  requiredRemoteApis: [QUOTE, SEND_RECEIPT],
  emits: { 'order.placed': OrderSummary },
})
export class OrdersPlugin {
  constructor(
    private readonly api: PluginApiService,
    private readonly store: PluginStore,
    private readonly bus: PluginBus,
    private readonly jobs: PluginJobs,
    private readonly context: PluginContext,
  ) {}

  @OnRequest('/orders', { methods: ['POST'], summary: 'Places an order', returns: Order })
  @HttpCode(201)
  async place(
    @Arg('model') { email, lines }: NewOrder,
    @CallUser() user?: Customer,
  ): Promise<Order> {
    const prices = await Promise.all(
      lines.map((line) => this.api.callPluginApi<number>(QUOTE, line)),
    );
    const id = await this.store.update<number>('last-id', (last = 0) => last + 1);
    const order = {
      id,
      email,
      lines,
      owner: user?.sub,
      totalCents: prices.reduce((sum, price) => sum + price),
    };
    await this.store.set(`order:${id}`, order);
    await this.jobs.enqueue(SEND_RECEIPT, { id });
    await this.bus.emit('order.placed', { id, totalCents: order.totalCents });
    return order;
  }

  /** A job: the customer does not wait for it, and a restart does not lose it. It may run twice, so it notes what it has sent. */
  @OnRequest()
  async sendReceipt(@Arg('id') id: number): Promise<void> {
    if (await this.store.get(`receipt:${id}`)) return;
    const { totalCents } = await this.get(id);
    this.context.logger.log(`The receipt for order ${id}, over ${totalCents} cents, is sent`);
    await this.store.set(`receipt:${id}`, true);
  }

  @OnRequest('/orders/{id}', { summary: 'Gets one order', returns: Order })
  async get(@Arg('id') id: number, @CallUser() user?: Customer): Promise<Order> {
    const order = await this.store.get<Order>(`order:${id}`);
    // A key names no user, and may see any order.
    if (!order || (user && user.sub !== order.owner))
      throw new NotFoundException(`There is no order ${id}`);
    return order;
  }

  /** Schemas in place of classes. That of the result keeps the customers' addresses in. */
  @OnRequest('/recent-orders', { summary: 'Lists the newest orders', returns: [OrderSummary] })
  async recent(
    @Arg('limit', { schema: z.int().min(1).max(50).default(10) }) limit: number,
  ): Promise<Order[]> {
    return (await this.list()).sort((a, b) => b.id - a.id).slice(0, limit);
  }

  @OnRequest('/orders/{id}/packing', { stream: true, summary: 'Follows an order as it is packed' })
  async *packing(
    @Arg('id') id: number,
    @CallSignal() signal: AbortSignal,
    @CallUser() user?: Customer,
  ): AsyncGenerator<object> {
    for (const { sku, quantity } of (await this.get(id, user)).lines) {
      await sleep(300, undefined, { signal });
      yield { packed: sku, quantity };
    }
  }

  @OnCommand('list', { summary: 'Lists the orders' })
  async list(): Promise<Order[]> {
    return (await this.store.list<Order>('order:')).map(({ value }) => value);
  }
}
