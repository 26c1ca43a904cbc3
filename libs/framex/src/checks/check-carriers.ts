import { AsyncLocalStorage } from 'node:async_hooks';
import type { ModulesContainer } from '@nestjs/core';
import { BootError } from '#common';
import type { CallCarrier, RuntimeHost } from '#core';
import { PluginJobs } from '#jobs';
import { injectedIn } from '../internals/nest-decorators.js';
import { type ContextStore, findStores } from './find-stores.js';

/** Fails the boot if the app has a store that no carrier reads, and whose value a job or another process would lack. */
export function checkCarriers(
  carriers: readonly CallCarrier[],
  modules: ModulesContainer,
  host: RuntimeHost,
): void {
  // A backup, for one, must work whatever the app lacks.
  if (host.role.transient && !host.role.checks) return;
  // In Nest's preview mode a carrier is not constructed, so it cannot show what it reads.
  if (host.role.previews && carriers.length) return;
  const loss = lossOf(modules, host);
  if (!loss) return;
  const stores = findStores(modules);
  const reads = carriers.map((carrier) => storesReadBy(carrier, stores));
  // A carrier that reads none of them accepts the loss.
  if (reads.some((read) => !read.length)) return;
  const [store] = stores
    .filter((each) => !reads.flat().includes(each))
    .sort((a, b) => rankOf(a) - rankOf(b));
  if (!store) return;
  throw new BootError(
    `The provider ${nameOf(store.token)} keeps context in an AsyncLocalStorage, and ${loss} would run without it. A filter by tenant could then show every tenant's rows. Add a carrier to the providers of a module that can inject it:

${carrierFor(store)}

What read() gives travels as JSON and is stored with jobs, so leave out what no callee needs. To accept the loss, write: read() { return undefined; }`,
  );
}

function lossOf(
  modules: ModulesContainer,
  { role, settings, registry }: RuntimeHost,
): string | undefined {
  const { useCluster, isolateCalls } = settings.values.server;
  if (role.mode === 'cluster' || useCluster) return 'a call to another process of the cluster';
  if (isolateCalls) return 'a call under server.isolate_calls';
  if ([...modules.values()].some((module) => injectedIn(module).includes(PluginJobs)))
    return 'a job';
  const isDurable = [...registry.index.byId.values()].some(
    ({ description: { trigger } }) => trigger?.on === 'event' && trigger.durable,
  );
  return isDurable ? 'a durable listener' : undefined;
}

/** Calls `read` once, and notes which stores it asks. */
function storesReadBy(carrier: CallCarrier, stores: ContextStore[]): ContextStore[] {
  const asked = new Set<unknown>();
  for (const { storage } of stores)
    storage.getStore = () => {
      asked.add(storage);
      return AsyncLocalStorage.prototype.getStore.call(storage);
    };
  try {
    carrier.read();
  } catch {
    // It may need a request. A call reports that, and this check goes by what was asked until then.
  }
  for (const { storage } of stores) Reflect.deleteProperty(storage, 'getStore');
  return stores.filter(({ storage }) => asked.has(storage));
}

/** Of the providers that lead to a store, the one that an app would inject comes first. */
function rankOf({ token, path }: ContextStore): number {
  return nameOf(token) === 'ClsService' ? -1 : path.length;
}

function nameOf(token: unknown): string {
  if (typeof token === 'function') return token.name;
  return typeof token === 'symbol' ? (token.description ?? '') : `'${String(token)}'`;
}

function carrierFor({ token, path }: ContextStore): string {
  const name = nameOf(token);
  const word = `${name}${name === 'ClsService' ? '' : path}`.replace(/\W/g, '');
  const [read, run] =
    name === 'ClsService' ? ['.get', '.runWith'] : [`${path}.getStore`, `${path}.run`];
  return `import { Inject } from '@nestjs/common';
import { CallCarrier } from 'framex';

@CallCarrier('${word}')
export class ${word}Carrier {
  constructor(@Inject(${name}) private readonly context: any) {}
  read() { return this.context${read}(); }
  run(value: unknown, next: () => unknown) { return this.context${run}(value, next); }
}`;
}
