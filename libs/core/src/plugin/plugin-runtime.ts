import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { messageOf } from '#common';
import { type Settings } from '#config';
import { Call } from '../call/call.js';
import type { Dispatcher } from '../call/dispatcher.js';
import { enclosureKey } from '../call/places.js';
import { resolveLimits, Unit } from '../call/unit.js';
import type { Method } from '../decorators/handler-declaration.js';
import type { PluginDefinition } from '../definition/define-plugin.js';
import { describePlugin } from '../definition/describe-plugin.js';
import { staticDirOf } from '../definition/plugin-files.js';
import { failure } from '../errors/failure.js';
import type { StatusReport } from '../ports/cluster.js';
import type { Role } from '../ports/role.js';
import type { Api } from '../registry/api.js';
import type { PluginDescription } from '../registry/api-description.js';
import type { ApiRegistry } from '../registry/api-registry.js';
import { internalApi } from '../registry/internal-api.js';
import type { ControllerRoute } from '../registry/trigger.js';
import { createLocalApi } from './create-local-api.js';
import { PluginConstraints } from './plugin-constraints.js';
import { RunTimeApis } from './run-time-apis.js';

export interface RuntimeHost {
  readonly settings: Settings;
  readonly registry: ApiRegistry;
  readonly dispatcher: Dispatcher;
  readonly role: Role;
  /** Drains and stops the whole app. */
  readonly shutdown: () => Promise<void>;
}

type Instance = Record<string, Method | undefined>;

export const HEALTH_CHECK_TIMEOUT = 60;

/** One plugin in one app: its instances, its APIs and whether it runs. */
export class PluginRuntime {
  status: 'created' | 'running' | 'stopped' | 'failed' = 'created';
  description: PluginDescription;
  /** In a cluster, a plugin may be constructed in a process that does not run it. */
  readonly hosted: boolean;
  /** It is not hosted here, but is started for what it provides for the whole app, or for a module that imports it. It serves nothing. */
  isCopy = false;
  readonly runTimeApis: RunTimeApis;
  readonly units: [Unit, ...Unit[]];
  readonly staticDir?: string;
  readonly logger: Logger;
  readonly constraints: PluginConstraints;
  /** Undefined until Nest has constructed the units. */
  instances?: Instance[];
  /** What Nest runs for it, such as a gateway or an interval, and FrameX cannot stop. */
  unmanaged: string[] = [];
  report?: StatusReport;
  private apis: Api[] = [];
  private mount?: Api;
  private apisBeforeStart?: Set<Api>;

  constructor(
    readonly definition: PluginDefinition,
    readonly config: { readonly value?: object; readonly given?: object },
    readonly host: RuntimeHost,
  ) {
    this.hosted = host.role.hosts(definition.metadata);
    const { metadata, describer, units } = definition;
    this.description = describePlugin(metadata);
    this.staticDir = staticDirOf(metadata);
    this.logger = new Logger(metadata.name);
    this.constraints = new PluginConstraints(this.logger);
    this.units = units.map(
      (unit) =>
        new Unit(
          unit.name,
          resolveLimits(host.settings.values, describer.plugin, unit.name, unit.limits),
        ),
    ) as [Unit];
    this.runTimeApis = new RunTimeApis(host.registry, describer, () => this.publish(), {
      unit: this.units[0],
      constraints: this.constraints.get,
    });
  }

  get name(): string {
    return this.description.name;
  }

  get activeCalls(): Call[] {
    return this.units.flatMap((unit) => unit.activeCalls);
  }

  attach(instances: Instance[]): void {
    const { units, describer } = this.definition;
    this.instances = instances;
    this.apis = units.flatMap(({ handlers }, index) =>
      handlers.map((handler) => {
        const instance = instances[index] as Record<string, Method>;
        const { replace } = handler.declaration;
        // Looked up at each call, so that a test's spy on the instance is seen.
        let method: Method = (...parameters) => (instance[handler.method] as Method)(...parameters);
        if (replace) {
          method = (instance[handler.method] as Method).bind(instance);
          instance[handler.method] = replace(method, {
            ...this.host,
            plugin: describer.plugin,
            method: handler.method,
          });
        }
        return createLocalApi(handler, method, describer.catalog.schemas, {
          unit: this.units[index],
          constraints: this.constraints.get,
        });
      }),
    );
    if (this.staticDir ?? this.definition.metadata.controllers?.length)
      this.mount = this.createMount();
    this.publish();
  }

  /** Tells the registry where Nest has mounted the plugin's controllers. */
  claim(routes: readonly ControllerRoute[]): void {
    this.mount = this.createMount(routes);
    this.publish();
  }

  async start(): Promise<void> {
    // What an earlier `onStart` registered, the next one registers again.
    this.apisBeforeStart ??= new Set(this.runTimeApis.apis);
    for (const api of this.runTimeApis.apis)
      if (!this.apisBeforeStart.has(api)) this.runTimeApis.apis.delete(api);
    if (this.status !== 'created') this.publish();

    try {
      await this.constraints.prepare(this.definition.describer.shapes.constraintClasses);
      await this.callUnits(
        'onStart',
        this.host.settings.values.server.startTimeout,
        'server.start_timeout',
      );
    } catch (error) {
      this.refuse('failed', () =>
        failure('PLUGIN_FAILED', `Plugin "${this.name}" failed to start`),
      );
      throw error;
    }
    this.refuse('running', undefined);
  }

  /** Refuses new calls, lets those in flight drain, and runs `onStop`. Both times are in seconds. */
  async stop(seconds: { drain: number; onStop: number }, refusal: () => Error): Promise<void> {
    if (this.status === 'created') this.refuse('stopped', refusal);
    if (this.status !== 'running') return;
    this.refuse('stopped', refusal);

    const deadline = Date.now() + seconds.drain * 1000;
    while (this.activeCalls.length && Date.now() < deadline) await sleep(10);
    for (const call of this.activeCalls) call.abort(refusal());
    this.report = undefined;
    try {
      await this.callUnits('onStop', seconds.onStop, 'server.shutdown_timeout');
    } catch (error) {
      this.logger.error(`onStop failed: ${messageOf(error)}`);
    }
  }

  async isHealthy(): Promise<boolean> {
    if (this.status !== 'running') return true;
    try {
      const results = await this.callUnits(
        'checkHealth',
        this.units[0].limits.healthCheckTimeoutS ?? HEALTH_CHECK_TIMEOUT,
        'health_check_timeout_s',
      );
      return !results.includes(false);
    } catch (error) {
      this.logger.warn(`checkHealth failed: ${messageOf(error)}`);
      return false;
    }
  }

  /** Runs a lifecycle method on each unit that has it. Past the limit, the calls that it made stop. */
  async callUnits(
    method: string,
    seconds: number,
    setting: string,
    ...parameters: unknown[]
  ): Promise<unknown[]> {
    const instances = (this.instances ?? []).filter(
      (instance) => typeof instance[method] === 'function',
    );
    if (!instances.length) return [];

    // Not a deadline: a stream that `onStart` opens for good would inherit one.
    const call = Call.root(this.host.dispatcher, {
      held: [enclosureKey({ kind: 'plugin', name: this.definition.describer.plugin })],
    });
    call.home = this.definition.describer.plugin;
    call.cancellation.abortAfter(seconds, () =>
      failure('DEADLINE_EXCEEDED', `${method} did not finish within ${setting} (${seconds} s)`),
    );
    const work = async (): Promise<unknown[]> => {
      const results = [];
      for (const instance of method === 'onStop' ? instances.toReversed() : instances)
        results.push(await instance[method]?.(...parameters));
      return results;
    };
    return call.settle(work) as Promise<unknown[]>;
  }

  publish(): void {
    if (!this.hosted) return;
    this.host.registry.set({
      key: `plugin:${this.name}`,
      origin: 'local',
      owner: `plugin "${this.name}"`,
      plugin: this.description,
      apis: [...this.apis, ...(this.mount ? [this.mount] : []), ...this.runTimeApis.apis],
    });
  }

  private refuse(status: PluginRuntime['status'], refusal: (() => Error) | undefined): void {
    this.status = status;
    for (const unit of this.units) unit.refusal = refusal;
  }

  /** Stands for its controllers and all under `/plugins/<name>/`, so that an ingress knows where to send those. */
  private createMount(routes?: readonly ControllerRoute[]): Api {
    const { plugin, extension } = this.definition.describer;
    const description = {
      id: `mount:${this.name}`,
      plugin,
      extension,
      trigger: { on: 'mount', routes } as const,
    };
    return internalApi(description, {
      origin: 'local',
      unit: this.units[0],
      handle: () => undefined,
    });
  }
}
