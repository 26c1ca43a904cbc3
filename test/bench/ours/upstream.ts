import { createServer } from 'node:http';
import { Readable } from 'node:stream';

const get = { responses: { 200: { description: 'ok' } } };
const paths: object = { '/api/v1/say': { get }, '/transfer': { get, post: get } };
const schemas = {};
for (let index = 0; index < Number(process.argv[2] ?? 0); index++) {
  schemas[`Thing${index}`] = {
    type: 'object',
    properties: { id: { type: 'integer' }, name: { type: 'string' } },
  };
  const content = {
    'application/json': { schema: { $ref: `#/components/schemas/Thing${index}` } },
  };
  paths[`/things${index}/{id}`] = {
    put: {
      parameters: [{ name: 'id', in: 'path', required: true, schema: { type: 'integer' } }],
      requestBody: { content },
      responses: { 200: { description: 'ok', content } },
    },
  };
}
const document = JSON.stringify({ openapi: '3.1.0', paths, components: { schemas } });

createServer(async (request, response) => {
  if (request.url!.endsWith('openapi.json')) return response.end(document);
  if (request.url !== '/transfer')
    return response.setHeader('content-type', 'application/json').end('{"data":"hello"}');
  if (request.method === 'GET')
    return Readable.from(Array(1024).fill(Buffer.alloc(1024 * 1024)), { objectMode: false }).pipe(
      response,
    );
  let size = 0;
  for await (const chunk of request) size += chunk.length;
  return response.end(String(size));
}).listen(Number(process.env.PORT), '127.0.0.1');
