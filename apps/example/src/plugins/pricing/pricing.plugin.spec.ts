import { Test } from '@nestjs/testing';
import { FramexTestingModule } from 'framex/testing';
import { expect, test } from 'vitest';
import { PricingPlugin } from './pricing.plugin.js';

const tea = { sku: 'tea', cents: 100 };

async function createPricing() {
  const plugins = FramexTestingModule.forPlugins([PricingPlugin], {
    settings: { plugins: { pricing: { bulkQuantity: 5, bulkDiscount: 0.5 } } },
    mocks: {
      '/api/v1/products/{sku}': () => tea,
      '/api/v1/products': () => [tea, { sku: 'cup', cents: 70 }],
    },
  });
  return (await Test.createTestingModule({ imports: [plugins] }).compile()).get(PricingPlugin);
}

test('a bulk order gets the discount', async () => {
  const pricing = await createPricing();
  expect([await pricing.quote('tea', 4), await pricing.quote('tea', 5)]).toEqual([400, 250]);
});

test('a gift basket comes as close to its budget as it can', async () => {
  expect(await (await createPricing()).giftBasket({ cents: 245 })).toEqual({ tea: 1, cup: 2 });
});
