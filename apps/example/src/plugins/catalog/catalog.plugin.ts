import { NotFoundException } from '@nestjs/common';
import { Arg, OnRequest, Plugin } from 'framex';
import { Product } from './product.js';
import { Products } from './products.js';

@Plugin({
  name: 'catalog',
  version: '1.2.0',
  description: 'What the shop sells',
  author: 'catalog team',
  providers: [Products],
})
export class CatalogPlugin {
  constructor(private readonly products: Products) {}

  @OnRequest('/products', {
    summary: 'Searches the products',
    returns: [Product],
    cache: { ttl: 30 },
  })
  search(@Arg('text', { default: '', description: 'Part of a name' }) text: string): Product[] {
    return this.products.search(text);
  }

  @OnRequest('/products/{sku}', { summary: 'Gets one product', returns: Product })
  get(@Arg('sku') sku: string): Product {
    const product = this.products.find(sku);
    if (!product) throw new NotFoundException(`There is no product "${sku}"`);
    return product;
  }
}
