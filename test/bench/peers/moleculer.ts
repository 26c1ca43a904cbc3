import { ServiceBroker } from 'moleculer';
import ApiGateway from 'moleculer-web';
import { envelope, KEY, ROWS } from './work.js';

export async function startBroker(port?: string) {
  const broker = new ServiceBroker({ logger: false });
  broker.createService({
    name: 'bench',
    actions: {
      say: { params: { message: 'string' }, handler: ({ params }) => params.message },
      rows: () => ROWS,
      order: {
        params: {
          customer: 'string',
          lines: {
            type: 'array',
            items: {
              type: 'object',
              props: { sku: 'string|max:32', count: 'number|integer|min:1' },
            },
          },
        },
        handler: ({ params }) => params.customer,
      },
      save: {
        params: { id: 'number|integer', name: 'string' },
        handler: ({ params }) => params.name,
      },
    },
  });
  const route = {
    path: '/api/v1',
    authorization: true,
    aliases: {
      'GET say': 'bench.say',
      'GET rows': 'bench.rows',
      'POST items': 'bench.save',
      'POST orders': 'bench.order',
    },
    onAfterCall: (...args) => envelope(args[4]),
  };
  const authorize = async (_context, _route, request) => {
    if (request.headers.authorization !== KEY) throw new ApiGateway.Errors.UnAuthorizedError();
  };
  if (port)
    broker.createService({
      name: 'api',
      mixins: [ApiGateway],
      settings: { port, ip: '127.0.0.1', routes: [route] },
      methods: { authorize },
    });
  await broker.start();
  return broker;
}

if (process.env.PORT) await startBroker(process.env.PORT);
