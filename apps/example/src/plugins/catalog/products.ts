import { Injectable } from '@nestjs/common';
import type { Product } from './product.js';

/** Private to the catalog: no other plugin can inject it. */
@Injectable()
export class Products {
  private readonly all: Product[] = [
    { sku: 'tea', name: 'Green tea, 100 g', cents: 650 },
    { sku: 'pot', name: 'Glass teapot', cents: 2400 },
    { sku: 'cup', name: 'Stoneware cup', cents: 900 },
  ];

  search(text: string): Product[] {
    return this.all.filter(({ name }) => name.toLowerCase().includes(text.toLowerCase()));
  }

  find(sku: string): Product | undefined {
    return this.all.find((product) => product.sku === sku);
  }
}
