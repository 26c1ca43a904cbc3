import { appendFileSync } from 'node:fs';
import { createServer } from 'node:http';

const document = JSON.stringify({
  openapi: '3.1.0',
  paths: { '/upstream': { post: { parameters: [{ name: 'id', in: 'query' }] } } },
});

createServer(({ url }, response) => {
  const id = new URL(url!, 'http://upstream').searchParams.get('id');
  if (!id) return response.end(document);
  appendFileSync('runs.log', `${id}\n`);
  const reply = JSON.stringify({
    status: 200,
    message: 'success',
    timestamp: '2026-01-01 00:00:00',
    data: id,
  });
  return setTimeout(() => response.setHeader('content-type', 'application/json').end(reply), 5);
}).listen(Number(process.env.PORT), '127.0.0.1');
