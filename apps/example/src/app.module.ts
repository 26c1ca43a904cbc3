import { Module } from '@nestjs/common';
import { FramexModule } from 'framex';
import { AuditPlugin } from './plugins/audit/audit.plugin.js';
import { CatalogPlugin } from './plugins/catalog/catalog.plugin.js';
import { OrdersPlugin } from './plugins/orders/orders.plugin.js';
import { PricingPlugin } from './plugins/pricing/pricing.plugin.js';

@Module({
  imports: [
    FramexModule.forRoot({ plugins: [CatalogPlugin, PricingPlugin, OrdersPlugin, AuditPlugin] }),
  ],
})
export class AppModule {}
