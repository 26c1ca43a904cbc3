import { createServer, IncomingMessage, type Server, ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { parse } from 'node:querystring';
import type { NestApplicationOptions } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import type { Express } from 'express';
import { addedConnectionListeners } from './internals/node-http.js';
import { layersOf } from './internals/use-first.js';

/**
 * An `ExpressAdapter` whose server makes requests and responses that have Express's prototypes
 * from the start. Express would otherwise swap them on each request, which halves its speed.
 *
 * @example
 * const app = await NestFactory.create(AppModule, new FramexAdapter());
 */
export class FramexAdapter extends ExpressAdapter {
  /** @internal */
  readonly classes: {
    IncomingMessage: typeof IncomingMessage;
    ServerResponse: typeof ServerResponse;
  };

  /** @internal */
  readonly stockLayers: unknown[];

  constructor(instance?: unknown) {
    super(instance);
    this.stockLayers = instance ? [] : layersOf(this).map(({ handle }) => handle);
    const app = this.getInstance<Express>();
    class Request extends IncomingMessage {}
    class Response<Incoming extends IncomingMessage> extends ServerResponse<Incoming> {}
    app.request = Object.setPrototypeOf(Request.prototype, app.request) as Express['request'];
    app.response = Object.setPrototypeOf(Response.prototype, app.response) as Express['response'];
    app.disable('x-powered-by');
    // Express's default parser drops, in silence, all keys past the thousandth.
    app.set('query parser', (query: string | null) =>
      parse(query ?? '', undefined, undefined, { maxKeys: 0 }),
    );
    this.classes = { IncomingMessage: Request, ServerResponse: Response };
  }

  override initHttpServer(options: NestApplicationOptions): void {
    const app = this.getInstance<Express>();
    super.initHttpServer(options);
    const stock = this.httpServer as Server;
    // Node's default of five minutes for a whole request would cut a long upload through the proxy.
    const tuned = { ...this.classes, requestTimeout: 0, headersTimeout: stock.headersTimeout };
    const server = options.httpsOptions
      ? createSecureServer({ ...options.httpsOptions, ...tuned }, app)
      : createServer(tuned, app);
    for (const listener of addedConnectionListeners(stock)) server.on('connection', listener);
    this.httpServer = server;
  }
}
