import { fastify } from 'fastify';
import { envelope, KEY, ROWS } from './work.js';

const [string, integer] = [{ type: 'string' }, { type: 'integer' }];
const object = (properties: object) => ({
  type: 'object',
  properties,
  required: Object.keys(properties),
});
const line = object({ sku: { ...string, maxLength: 32 }, count: { ...integer, minimum: 1 } });

await fastify()
  .addHook('onRequest', (request, reply, done) =>
    request.headers.authorization === KEY ? done() : reply.code(401).send(),
  )
  .get('/api/v1/say', { schema: { querystring: object({ message: string }) } }, ({ query }: any) =>
    envelope(query.message),
  )
  .get('/api/v1/rows', () => envelope(ROWS))
  .post(
    '/api/v1/orders',
    { schema: { body: object({ customer: string, lines: { type: 'array', items: line } }) } },
    ({ body }: any) => envelope(body.customer),
  )
  .listen({ port: Number(process.env.PORT), host: '127.0.0.1' });
