import { BootError, mergeRecords } from '#common';
import { bearerAsWritten } from './bearer-settings.js';
import { foldKey } from './keys.js';
import { listSettings, type SettingRow } from './list-settings.js';
import { entriesOf } from './schema/collections.js';
import { Findings, type Layer, Place } from './schema/place.js';
import type { Setting } from './schema/setting.js';
import { type FramexSettings, settingsSchema } from './settings-schema.js';
import { CODE_ORIGIN, collectLayers, type SettingsSources } from './sources/collect-layers.js';

/** A value, and the source that had the last word on each of its keys. */
export interface Reading<T> {
  readonly value: T;
  readonly findings: Findings;
}

/** One app's settings, from every source. */
export class Settings {
  readonly values: FramexSettings;
  readonly warnings: string[] = [];
  private readonly layers: Layer[];
  private readonly origins: Map<string, string>;
  /** By plugin. */
  private readonly pluginOrigins = new Map<string, Map<string, string>>();

  constructor(readonly sources: SettingsSources) {
    const { loadPlugins = [], loadBuiltinPlugins = [], ...flags } = sources.flags ?? {};
    const fromFlags = (value: unknown): Layer => ({ origin: 'Command line', value });
    this.layers = collectLayers(sources);

    const lenient: typeof settingsSchema = {
      ...settingsSchema,
      complete: (given, place) =>
        settingsSchema.complete({ ...(given as object), auth: undefined }, place),
    };
    const { value, findings } = read(
      sources.incomplete ? lenient : settingsSchema,
      [...this.layers, fromFlags(flags)],
      '',
    );
    const added = read(settingsSchema, [fromFlags({ loadPlugins, loadBuiltinPlugins })], '').value;
    this.values = {
      ...value,
      loadPlugins: [...new Set([...value.loadPlugins, ...added.loadPlugins])],
      loadBuiltinPlugins: [...new Set([...value.loadBuiltinPlugins, ...added.loadBuiltinPlugins])],
    };
    this.origins = findings.origins;
    for (const [key, names] of [
      ['load_plugins', loadPlugins],
      ['load_builtin_plugins', loadBuiltinPlugins],
    ] as const)
      if (names.length)
        this.origins.set(
          key,
          [this.origins.get(key), 'Command line'].filter(Boolean).join(' and '),
        );
    this.warnings.push(...new Set(this.layers.flatMap(({ warning }) => warning ?? [])));
    if (findings.ignored.size) {
      this.warnings.push(
        `These settings belong to Python FrameX and have no effect here: ${[...findings.ignored].join(', ')}.`,
      );
    }
    if (value.server.enableProxy && !this.values.loadBuiltinPlugins.includes('proxy')) {
      throw new BootError(
        'server.enable_proxy needs the proxy plugin. Add "proxy" to load_builtin_plugins, or pass --load-builtin-plugins proxy.',
      );
    }
  }

  /** The names under `plugins`, as they were written. */
  get configuredPlugins(): string[] {
    return [...new Set(this.pluginTables().map(({ name }) => name))];
  }

  /** Reads `plugins.<name>`. `config` ranks with the other settings in code. */
  readPlugin<T>(name: string, schema: Setting<T>, config?: object): Reading<T> {
    const layers = this.layers.flatMap((layer) => [
      ...this.pluginTables([layer]).filter((table) => foldKey(table.name) === foldKey(name)),
      ...(config && layer.origin === CODE_ORIGIN
        ? [{ origin: 'FramexModule.forPlugin', value: config }]
        : []),
    ]);
    const reading = read(schema, layers, `plugins.${name}`);
    this.pluginOrigins.set(name, reading.findings.origins);
    return reading;
  }

  /** Every setting in force, with its source and with secrets masked. */
  list(): SettingRow[] {
    const { plugins, ...own } = this.values;
    const bearer = own.auth.bearer && bearerAsWritten(own.auth.bearer);
    const open = own.auth.public && Object.fromEntries(own.auth.public.map((path) => [path, true]));
    return [
      ...listSettings({ ...own, auth: { ...own.auth, bearer, public: open } }, '', this.origins),
      ...Object.keys(plugins).flatMap((name) => this.listPlugin(name)),
    ];
  }

  listPlugin(name: string): SettingRow[] {
    return listSettings(
      this.values.plugins[name] ?? {},
      `plugins.${name}`,
      this.pluginOrigins.get(name) ?? new Map(),
    );
  }

  /** A plugin's values now come from a later reading of the sources. */
  followPlugin(name: string, later: Settings): void {
    this.pluginOrigins.set(name, later.pluginOrigins.get(name) ?? new Map<string, string>());
  }

  /** The same sources, read again. */
  reread(): Settings {
    return new Settings(this.sources);
  }

  private pluginTables(layers = this.layers): (Layer & { name: string })[] {
    return layers.flatMap(({ origin, value }) => {
      const place = new Place(origin, '', new Findings());
      return entriesOf(value, place)
        .filter(([key]) => foldKey(key) === 'plugins')
        .flatMap(([, tables]) => entriesOf(tables, place.child('plugins')))
        .map(([name, table]) => ({ origin, name, value: table }));
    });
  }
}

/** Checks options that code gives by the rules of the matching setting. */
export function checkSetting<T>(schema: Setting<T>, value: unknown, origin: string): T {
  return read(schema, [{ origin, value }], '').value;
}

function read<T>(schema: Setting<T>, layers: Layer[], key: string): Reading<T> {
  const findings = new Findings();
  const merged = layers
    .map(({ origin, value }) => schema.read(value, new Place(origin, key, findings)))
    .reduce((lower, upper) => mergeRecords(lower, upper), {});
  return { value: schema.complete(merged, new Place('Settings', key, new Findings())), findings };
}
