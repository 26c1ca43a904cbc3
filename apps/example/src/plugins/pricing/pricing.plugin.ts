import { Query } from '@nestjs/common';
import { IsInt, Max, Min } from 'class-validator';
import { ApiType, Arg, OnRegister, OnRequest, Plugin, PluginApiService } from 'framex';
import { bestBasket } from './best-basket.js';

export class PricingConfig {
  @IsInt() @Min(1) bulkQuantity: number = 10;
  @Min(0) @Max(1) bulkDiscount: number = 0.1;
}

export class GiftQuery {
  @IsInt() @Min(1) @Max(1_000_000) cents!: number;
}

/** As much of the catalog's product as pricing reads. Plugins share no code. */
interface Product {
  sku: string;
  cents: number;
}

@Plugin({
  name: 'pricing',
  version: '2.0.1',
  description: 'What things cost',
  author: 'pricing team',
  requiredRemoteApis: ['/api/v1/products', '/api/v1/products/{sku}'],
  configClass: PricingConfig,
})
@OnRegister({ maxOngoingRequests: 16, timeout: 5 })
export class PricingPlugin {
  constructor(
    private readonly api: PluginApiService,
    private readonly config: PricingConfig,
  ) {}

  @OnRequest({
    callType: ApiType.FUNC,
    summary: 'The price of a quantity, in cents',
    returns: Number,
  })
  async quote(@Arg('sku') sku: string, @Arg('quantity') quantity: number): Promise<number> {
    const { cents } = await this.api.callPluginApi<Product>('/api/v1/products/{sku}', { sku });
    const discount = quantity >= this.config.bulkQuantity ? this.config.bulkDiscount : 0;
    return Math.round(cents * quantity * (1 - discount));
  }

  @OnRequest('/gift-basket', { summary: 'Fills a basket as close to a budget as can be' })
  async giftBasket(@Query() { cents }: GiftQuery): Promise<Record<string, number | undefined>> {
    const products = await this.api.callPluginApi<Product[]>('/api/v1/products');
    const counts = await bestBasket.remote(
      products.map((product) => product.cents),
      cents,
    );
    return Object.fromEntries(products.map(({ sku }, index) => [sku, counts[index]]));
  }
}
