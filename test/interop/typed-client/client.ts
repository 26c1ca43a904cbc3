// A program of a user's, compiled against the types that openapi-typescript makes of our document.
import createClient from 'openapi-fetch';
import type { paths } from './api.js';

export async function callAll(baseUrl: string) {
  const client = createClient<paths>({ baseUrl });
  const products = (await client.GET('/api/v1/products', { params: { query: { text: '' } } })).data!
    .data;
  const { sku } = products[0];
  const product = await client.GET('/api/v1/products/{sku}', { params: { path: { sku } } });
  const placed = await client.POST('/api/v1/orders', {
    body: { email: 'ada@example.com', lines: [{ sku, quantity: 2 }] },
  });
  const path = { id: placed.data!.data.id };
  const order = await client.GET('/api/v1/orders/{id}', { params: { path } });
  const recent = await client.GET('/api/v1/recent-orders', { params: { query: { limit: 1 } } });
  const packing = await client.GET('/api/v1/orders/{id}/packing', {
    params: { path },
    parseAs: 'text',
  });
  const basket = await client.GET('/api/v1/gift-basket', { params: { query: { cents: 3000 } } });
  const invalid = await client.POST('/api/v1/orders', { body: { email: 'ada', lines: [] } });
  const failed = await client.GET('/api/v1/fail/refused');

  const download = await client.GET('/api/v1/pdf', { parseAs: 'blob' });
  type Download = paths['/api/v1/pdf']['get']['responses'][200]['content']['application/pdf'];
  type Annotated =
    paths['/api/v1/named/option']['get']['responses'][200]['content']['application/octet-stream'];
  const pdf: Download & Annotated = download.data!;
  const upload = await client.POST('/api/v1/avatar', {
    body: { caption: 'me', avatar: new File(['abc'], 'me.png') },
    bodySerializer(body) {
      const form = new FormData();
      for (const [name, value] of Object.entries(body)) form.append(name, value);
      return form;
    },
  });
  const form = await client.POST('/api/v1/dto', {
    body: { text: 'hi', count: 2 },
    headers: { 'Content-Type': 'application/x-www-form-urlencoded' },
  });

  return {
    isProduct: product.data!.data.sku === sku,
    quantity: order.data!.data.lines[0].quantity,
    recent: recent.data!.data.map(({ id }) => id),
    isPacked: packing.data!.includes(sku),
    basket: basket.data!.status,
    faults: invalid.error!.data!.detail!.map(({ loc }) => loc.join('.')),
    failure: failed.error!.message,
    pdf: (await pdf.text()).slice(0, 5),
    upload: upload.data!.data.toUpperCase(),
    count: form.data!.data.count + 1,
  };
}
