import type { Type } from '@nestjs/common';
import type { FramexSettings } from '#config';
import { groupOf, INGRESS, type PluginDefinition } from '#core';
import type { AppOutline } from '../app-wide/app-outline.js';
import { classOf, type ModuleContents } from '../app-wide/module-contents.js';
import { injectedBy, isCqrsHandler, runnersOf } from '../internals/nest-decorators.js';

/** Buses that live in the memory of one process. */
const BUSES = [
  {
    handlers: 'CQRS handlers',
    handles: isCqrsHandler,
    senders: ['CommandBus', 'QueryBus', 'EventBus', 'EventPublisher'],
  },
  {
    handlers: '@OnEvent listeners',
    handles: (type: Type<object>) => runnersOf(type).some(([kind]) => kind === 'event listener'),
    senders: ['EventEmitter', 'EventEmitter2'],
  },
];
/** The packages' own providers, which inject their buses too. */
const OF_PACKAGES = ['EventBus', 'EventPublisher', 'EventSubscribersLoader'];
/** They are reached through a server, which a replica does not have. */
const NEED_A_PORT = ['gateway', 'GraphQL resolver'];

/** What works in one process and is torn apart in a cluster, each with the group that would mend it. */
export function checkSplit(
  outline: AppOutline,
  settings: FramexSettings,
  isWorker: boolean,
): string[] {
  const labelOf = ({ metadata }: PluginDefinition): string => groupOf(settings, metadata).label;
  const having = (test: (type: Type<object>) => boolean): PluginDefinition[] =>
    [...outline.plugins].flatMap(([plugin, contents]) =>
      classesOf(contents).some(test) ? plugin : [],
    );

  const portless = [...outline.plugins].flatMap(([plugin, contents]) =>
    classesOf(isWorker || labelOf(plugin) !== INGRESS.label ? contents : undefined)
      .flatMap(runnersOf)
      .filter(([kind]) => NEED_A_PORT.includes(kind))
      .map(
        ([kind, part]) =>
          `Plugin "${plugin.metadata.name}" has the ${kind} ${part}, but in a cluster it runs in a process with no port. Run it in the ingress: ${setting(INGRESS.name, [plugin])}.`,
      ),
  );
  const split = (isWorker ? [] : BUSES).flatMap(({ handlers, handles, senders }) => {
    const sends = (type: Type): boolean =>
      !OF_PACKAGES.includes(type.name) &&
      injectedBy(type).some((token) => senders.includes((token as Type | undefined)?.name ?? ''));
    const handling = having(handles);
    const all = [...new Set([...having(sends), ...handling])];
    const appSends = classesOf(outline.app).some(sends);
    const labels = new Set([...all.map(labelOf), ...(appSends ? [INGRESS.label] : [])]);
    if (!handling.length || labels.size < 2) return [];
    const users = [...(appSends ? ['the app'] : []), ...namesOf(all)];
    return `The ${handlers} of ${namesOf(handling).join(', ')} get only what is sent in their own process, and ${users.join(', ')} use that bus in different ones. Put them in one group, as in ${setting(labels.has(INGRESS.label) ? INGRESS.name : 'shared', all)}.`;
  });
  const copied = [...outline.ties].flatMap(([plugin, others]) =>
    others
      .filter((other) => !isWorker && labelOf(other) !== labelOf(plugin))
      .map(
        (other) =>
          `Plugin "${plugin.metadata.name}" imports the module of plugin "${other.metadata.name}", so in a cluster it has its own copy of those providers, and of all that they keep in memory. Call its APIs instead, or put them in one group, as in ${setting('shared', tiedWith(plugin, outline))}.`,
      ),
  );
  const ofApp = [
    ...outline.usedByApp
      .filter((plugin) => labelOf(plugin) !== INGRESS.label)
      .map(
        (plugin) =>
          `The app's own modules use providers of plugin "${plugin.metadata.name}", so in a cluster they have their own copy of those, and of all that they keep in memory. Call its APIs instead, or run it in the ingress: ${setting(INGRESS.name, tiedWith(plugin, outline))}.`,
      ),
    ...classesOf(outline.app)
      .flatMap(runnersOf)
      .filter(([kind]) => kind === 'schedule')
      .map(
        ([, part]) =>
          `The app's own schedule ${part} runs in the ingress and in every replica of a cluster. To run it once, make a plugin of its module, with asPlugin().`,
      ),
  ];
  return [...portless, ...split, ...copied, ...ofApp];
}

/** All that imports join with a plugin, in either direction, since a plugin can be in only one group. */
function tiedWith(plugin: PluginDefinition, { ties }: AppOutline): PluginDefinition[] {
  const found = new Set([plugin]);
  for (const each of found)
    for (const [importer, imported] of ties) {
      if (importer === each) for (const other of imported) found.add(other);
      if (imported.includes(each)) found.add(importer);
    }
  return [...ties.keys()].filter((each) => found.has(each));
}

function classesOf(contents: ModuleContents | undefined): Type<object>[] {
  const { providers = [], controllers = [] } = contents ?? {};
  return [...new Set([...providers, ...controllers].flatMap((each) => classOf(each) ?? []))];
}

function namesOf(plugins: PluginDefinition[]): string[] {
  return plugins.map(({ metadata }) => `plugin "${metadata.name}"`);
}

/** An extension runs with the plugin that it extends. */
function setting(group: string, plugins: PluginDefinition[]): string {
  const names = new Set(plugins.map(({ describer }) => `"${describer.plugin}"`));
  return `cluster.groups.${group} = [${[...names].join(', ')}]`;
}
