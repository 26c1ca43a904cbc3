import type { Server } from 'node:http';
import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { BootError, isLoopback, isRecord, messageOf } from '#common';
import { Settings } from '#config';
import {
  ACCESS_GATE,
  type AccessGate,
  ApiRegistry,
  Dispatcher,
  failure,
  invalidInput,
  Lifecycle,
  PluginApiService,
  ROLE,
  type Role,
} from '#core';
import { decode, encode } from './codec.js';
import { FUNCTION_IDS, FUNCTIONS_PATH } from './function-ids.js';

const UNPROTECTED = `${FUNCTIONS_PATH} serves proxy functions and has no auth rule`;

/** Has the route for proxy functions from the moment that some plugin serves one. */
@Injectable()
export class FunctionServer {
  private readonly logger = new Logger('FrameX');
  private remove?: () => void;

  constructor(
    private readonly registry: ApiRegistry,
    private readonly dispatcher: Dispatcher,
    private readonly api: PluginApiService,
    private readonly settings: Settings,
    private readonly adapterHost: HttpAdapterHost,
    lifecycle: Lifecycle,
    @Inject(ROLE) role: Role,
    @Optional() @Inject(ACCESS_GATE) private readonly gate?: AccessGate,
  ) {
    if (!role.ingress) return;
    const review = (): void => {
      try {
        this.mount();
      } catch (error) {
        this.logger.error(messageOf(error));
      }
    };
    lifecycle.attach('proxy', {
      review: () => role.checks && this.mount(),
      start: () => {
        this.mount();
        // A worker may bring one later, and the app may listen elsewhere than `server.host` says.
        if (role.mode === 'cluster') registry.onChange(() => queueMicrotask(review));
        adapterHost.listen$.subscribe(review);
      },
    });
  }

  private mount(): void {
    const handlers = this.registry.index.triggeredBy('framework');
    if (!handlers.some(({ trigger }) => trigger.isServedFunction)) return;
    const isProtected = this.gate?.protects(FUNCTIONS_PATH);
    const bound = (this.adapterHost.httpAdapter as { getHttpServer(): Server } | null)
      ?.getHttpServer()
      .address();
    const host =
      typeof bound === 'object' && bound ? bound.address : this.settings.values.server.host;
    if (!isProtected && !isLoopback(host)) {
      this.remove?.();
      throw new BootError(`${UNPROTECTED}, on ${host}. Add one to auth.rules.`);
    }
    if (this.remove) return;
    if (!isProtected) this.logger.warn(`${UNPROTECTED}. That is allowed only on loopback.`);
    const definition = {
      path: FUNCTIONS_PATH,
      methods: ['POST'] as const,
      tags: ['proxy'],
      summary: 'Runs a proxy function',
      args: { model: { type: Object } },
    };
    this.remove = this.api.register(definition, ({ model }) =>
      this.run(isRecord(model) ? model : {}),
    );
  }

  private async run(body: Record<string, unknown>): Promise<string> {
    const read = (field: string): Promise<unknown> =>
      decode(body[field], this.settings.values.server.maxBodySize).catch((error: unknown) => {
        throw invalidInput([
          { type: 'encoding', loc: ['body', field], msg: `Input ${messageOf(error)}` },
        ]);
      });
    const [name, input] = [await read('func_name'), await read('data')];
    if (!isRecord(input))
      throw invalidInput([
        { type: 'dict_type', loc: ['body', 'data'], msg: 'Input should be an object of arguments' },
      ]);
    const served =
      typeof name === 'string' && this.registry.index.byId.get(FUNCTION_IDS.served + name);
    if (!served)
      throw failure(
        'API_NOT_FOUND',
        `This service serves no proxy function named ${JSON.stringify(name).slice(0, 200)}`,
      );
    return encode(await this.dispatcher.dispatch(served, { input }));
  }
}
