import { BootError, messageOf, suggest } from '#common';
import { Settings } from '#config';
import {
  type ApiDescription,
  ApiRegistry,
  describeLiftedHooks,
  PluginDirectory,
  type PluginInfo,
  ROLE,
  type Role,
} from '#core';
import type { FramexApplication } from '#framex';
import { callersOf } from '../contract/create-contract.js';
import type { Flags } from '../flags.js';
import { checkWhichStore, withApp } from '../open-app.js';
import { print, table } from '../output.js';
import { signatureOf } from '../parse-arguments.js';

/** A command starts no plugin, so locally it knows only whether one would start. */
function pluginsOf(
  app: FramexApplication,
): (Omit<PluginInfo, 'state'> & { state: string; enabled: boolean })[] {
  const live = app.get<Role>(ROLE).mode === 'cluster';
  return app
    .get(PluginDirectory)
    .list()
    .map((plugin) => ({
      ...plugin,
      state: live || plugin.state === 'disabled' ? plugin.state : 'enabled',
      enabled: plugin.state !== 'disabled',
    }));
}

export function pluginNamed(
  app: FramexApplication,
  name: string,
): ReturnType<typeof pluginsOf>[number] {
  const plugins = pluginsOf(app);
  const plugin = plugins.find((each) => each.name === name);
  if (plugin) return plugin;
  throw new BootError(
    `There is no plugin named "${name}".${
      suggest(
        name,
        plugins.map((each) => each.name),
      ) || ' See: framex plugins list'
    }`,
  );
}

export function listPlugins(flags: Flags): Promise<void> {
  return withApp(flags, 'manage', (app) => {
    const plugins = pluginsOf(app);
    const rows = plugins.map(({ name, version, state, apis, description }) => [
      name,
      version,
      state,
      apis.length,
      description,
    ]);
    print(flags, plugins, () =>
      table([['PLUGIN', 'VERSION', 'STATE', 'APIS', 'DESCRIPTION'], ...rows]),
    );
  });
}

export function showPlugin(name: string, flags: Flags): Promise<void> {
  return withApp(flags, 'manage', (app) => {
    const triggers = app
      .get(ApiRegistry)
      .index.apis.flatMap(({ description }) =>
        description.plugin === name ? (description.trigger ?? []) : [],
      );
    const plugin = {
      ...pluginNamed(app, name),
      commands: triggers.flatMap((trigger) => (trigger.on === 'command' ? [trigger.command] : [])),
    };
    print(flags, plugin, () => table(Object.entries(plugin).filter(([key]) => key !== 'enabled')));
  });
}

export function switchPlugin(
  action: 'enable' | 'disable',
  name: string,
  flags: Flags,
): Promise<void> {
  return withApp(flags, 'manage', async (app) => {
    checkWhichStore(app, flags);
    const registry = app.get(ApiRegistry);
    const lifted = describeLiftedHooks(registry, name);
    if (!lifted && !registry.disabled.has(name)) pluginNamed(app, name);
    const directory = app.get(PluginDirectory);
    await directory[action](name).catch((error: unknown) => {
      throw new BootError(messageOf(error));
    });
    const note = action === 'disable' ? lifted : undefined;
    const when =
      app.get<Role>(ROLE).mode === 'cluster'
        ? ''
        : ' A running service follows on SIGHUP, or when it restarts.';
    print(
      flags,
      { name, enabled: action === 'enable', note },
      () => `Plugin "${name}" is ${action}d.${note ? ` ${note}` : ''}${when}`,
    );
  });
}

export function listApis(flags: Flags): Promise<void> {
  return withApp(flags, 'inspect', (app) => {
    const registry = app.get(ApiRegistry);
    const callers = callersOf(registry);
    const apis = registry.index.publicApis.map((api) => {
      const { plugin, upstream, route, stream, summary, args }: ApiDescription = api.description;
      return {
        name: registry.index.nameOf(api),
        methods: route?.methods ?? [],
        owner: upstream ?? plugin,
        stream,
        summary,
        args,
        callers: callers.get(api) ?? [],
      };
    });
    const rows = apis.map(({ name, methods, owner, args, callers: names }) => [
      methods.join(',') || 'FUNC',
      name.replace(/^[A-Z]+ /, ''),
      owner,
      args.map(signatureOf),
      names,
    ]);
    print(flags, apis, () => table([['KIND', 'API', 'OWNER', 'ARGUMENTS', 'CALLERS'], ...rows]));
  });
}

export function showSettings(flags: Flags): Promise<void> {
  return withApp(flags, 'inspect', (app) => {
    const rows = app.get(Settings).list();
    print(flags, rows, () =>
      table([
        ['SETTING', 'VALUE', 'SOURCE'],
        ...rows.map(({ key, value, source }) => [key, JSON.stringify(value), source]),
      ]),
    );
  });
}
