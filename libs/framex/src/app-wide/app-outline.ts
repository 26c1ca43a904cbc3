import type { DynamicModule, MiddlewareConsumer, NestModule, Type } from '@nestjs/common';
import { coversAny, declaredIn, type PluginDefinition, type RoutePath } from '#core';
import { declaredPathsOf, pathOf, type Target } from '#http';
import type { AppRoot } from '../deferred-module.js';
import { appWideKindOf } from '../internals/app-wide-providers.js';
import { injectedBy, isGlobalModule } from '../internals/nest-decorators.js';
import { classOf, contentsOf, type ModuleContents } from './module-contents.js';

/** What the app and each of its plugins declare, be they constructed in this process or not. */
export class AppOutline {
  private constructor(
    readonly app: ModuleContents,
    /** Each without the modules that the app imports too, since every process has those. */
    readonly plugins: ReadonlyMap<PluginDefinition, ModuleContents>,
    /** For each plugin, the others whose modules it imports. */
    readonly ties: ReadonlyMap<PluginDefinition, PluginDefinition[]>,
    /** The plugins whose exports the app's own classes inject. */
    readonly usedByApp: PluginDefinition[],
  ) {}

  static async of(root: AppRoot, definitions: readonly PluginDefinition[]): Promise<AppOutline> {
    const wrapped = new Map(
      definitions.flatMap((each) => (each.wraps ? [[each.wraps.module, each] as const] : [])),
    );
    const app = await contentsOf({ imports: root && [root] }, wrapped);
    const plugins = new Map<PluginDefinition, ModuleContents>();
    const ties = new Map<PluginDefinition, PluginDefinition[]>();
    for (const definition of definitions) {
      const { imports, providers = [], controllers } = definition.metadata;
      const lists = { imports, providers: [definition.type as Type, ...providers], controllers };
      plugins.set(definition, await contentsOf(lists, wrapped, app.modules));
      const tied = wrapped.size ? tiesOf(await contentsOf(lists, wrapped), wrapped) : [];
      ties.set(
        definition,
        tied.filter((other) => other !== definition),
      );
    }
    const usedByApp = [...wrapped.values()].filter((each) => injectsFrom(app, each));
    return new AppOutline(app, plugins, ties, usedByApp);
  }

  /** The plugins that may provide something for the whole app, so that each process must construct them. */
  async appWideAmong(definitions: readonly PluginDefinition[]): Promise<PluginDefinition[]> {
    const verdicts = await Promise.all(definitions.map((each) => this.mayBeAppWide(each)));
    return definitions.filter((_, index) => verdicts[index]);
  }

  private async mayBeAppWide(definition: PluginDefinition): Promise<boolean> {
    const { providers = [], modules = [] } = this.plugins.get(definition) ?? {};
    if (providers.some((each) => appWideKindOf('provide' in each && each.provide, classOf(each))))
      return true;
    const isApi = definition.units[0].handlers.some(({ method }) => method === 'configure');
    for (const type of isApi ? modules : [definition.type as Type, ...modules]) {
      const targets = await rehearse(type);
      if (targets?.some((target) => this.reachesOthers(definition, target)) ?? true) return true;
    }
    return false;
  }

  /** Whether a target of a plugin's middleware stands for more than that plugin's own routes. */
  reachesOthers(definition: PluginDefinition, target: Target): boolean {
    if (typeof target === 'function') return !this.owns(definition, target);
    const prefix = prefixOf(target);
    // A plugin may name its own APIs by their short paths.
    const own = this.routesOf(definition).map(({ path }) => ({ path, isApi: false }));
    const others = [
      ...pathsOf(this.app.controllers, ''),
      ...[...this.plugins.keys()].flatMap((other) =>
        other === definition ? [] : this.routesOf(other),
      ),
    ];
    return !prefix || !coversAny(prefix, own) || coversAny(prefix, others);
  }

  owns(definition: PluginDefinition, type: Type): boolean {
    const { providers = [], controllers = [] } = this.plugins.get(definition) ?? {};
    return [...providers.map(classOf), ...controllers].includes(type);
  }

  private routesOf({ metadata, units }: PluginDefinition): RoutePath[] {
    const base = `/plugins/${metadata.name}`;
    return [
      ...units.flatMap(({ handlers }) =>
        handlers.flatMap(({ description: { route } }) =>
          route ? { path: route.path, isApi: true } : [],
        ),
      ),
      ...pathsOf(metadata.controllers ?? [], metadata.mount === 'root' ? '' : base),
      ...(metadata.staticDir ? [{ path: `${base}/ui`, isApi: true }] : []),
    ];
  }
}

/** A global module needs no import, so there it counts that one of its exports is injected. */
function tiesOf(
  contents: ModuleContents,
  wrapped: ReadonlyMap<Type | DynamicModule, PluginDefinition>,
): PluginDefinition[] {
  return [...wrapped].flatMap(([module, plugin]) =>
    contents.plugins.has(plugin) || (isGlobalModule(module) && injectsFrom(contents, plugin))
      ? plugin
      : [],
  );
}

/** Whether something injects what a wrapped module exports. */
function injectsFrom(
  { providers, controllers }: ModuleContents,
  { type, wraps }: PluginDefinition,
): boolean {
  const injected = [...providers, ...controllers].flatMap((each): unknown[] => {
    const made = classOf(each);
    return 'useFactory' in each ? (each.inject ?? []) : made ? injectedBy(made) : [];
  });
  return [...declaredIn(type, 'exports'), ...((wraps?.module as DynamicModule).exports ?? [])].some(
    (each) => injected.includes((each as { provide?: unknown } | undefined)?.provide ?? each),
  );
}

/** A target's path, up to its first parameter or wildcard. A class may be mounted anywhere. */
export function prefixOf(target: Target): string {
  return typeof target === 'function'
    ? ''
    : pathOf(target).replace(/\{\/.*|\/[^/]*[:*{(].*|\/$/, '');
}

function pathsOf(controllers: readonly Type[], base: string): RoutePath[] {
  return controllers.flatMap(declaredPathsOf).map((path) => ({ path: base + path, isApi: false }));
}

/** Runs a class's `configure` with no instance, and gives what it names. Nothing if it needs an instance to tell. */
async function rehearse(type: Type): Promise<Target[] | undefined> {
  const { configure } = type.prototype as Partial<NestModule>;
  let targets = [] as Target[] | undefined;
  const proxy: ReturnType<MiddlewareConsumer['apply']> = {
    exclude: () => proxy,
    forRoutes: (...named) => (targets?.push(...named), consumer),
  };
  const consumer: MiddlewareConsumer = { apply: () => proxy };
  const refuse = (): never => {
    targets = undefined;
    throw new TypeError('There is no instance.');
  };
  try {
    if (typeof configure === 'function')
      await configure.call(new Proxy({}, { get: refuse, set: refuse }), consumer);
    return targets;
  } catch {
    return undefined;
  }
}
