import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import { BootError, isRecord, messageOf } from '#common';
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

const UNCOVERED = `Anyone could run the proxy functions that ${FUNCTIONS_PATH} serves, since it has no auth rule. In [auth.rules], add: "${FUNCTIONS_PATH}" = ["<a key>"]. If it is meant to be open, add: "${FUNCTIONS_PATH}" = "public"`;

/** Has the route for proxy functions from the moment that some plugin serves one. */
@Injectable()
export class FunctionServer {
  private readonly logger = new Logger('FrameX');
  private isMounted = false;

  constructor(
    private readonly registry: ApiRegistry,
    private readonly dispatcher: Dispatcher,
    private readonly api: PluginApiService,
    private readonly settings: Settings,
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
        // A worker may bring one later.
        if (role.mode === 'cluster') registry.onChange(() => queueMicrotask(review));
      },
    });
  }

  private mount(): void {
    const handlers = this.registry.index.triggeredBy('framework');
    if (!handlers.some(({ trigger }) => trigger.isServedFunction)) return;
    if (!this.gate?.covers(FUNCTIONS_PATH)) throw new BootError(UNCOVERED);
    if (this.isMounted) return;
    this.isMounted = true;
    const definition = {
      path: FUNCTIONS_PATH,
      methods: ['POST'] as const,
      tags: ['proxy'],
      summary: 'Runs a proxy function',
      args: { model: { type: Object } },
    };
    this.api.register(definition, ({ model }) => this.run(isRecord(model) ? model : {}));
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
