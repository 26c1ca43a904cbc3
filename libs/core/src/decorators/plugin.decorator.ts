import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { BootError } from '#common';
import { callerFile } from '#loader';
import type { SchemaType, ValueType } from '#schema';
import { refuseInImports } from '../internals/nest-metadata.js';

export interface PluginOptions extends Pick<
  ModuleMetadata,
  'imports' | 'providers' | 'controllers'
> {
  /** Unique in the service: letters, digits, `-` and `_`. */
  name: string;
  version: string;
  description?: string;
  author?: string;
  url?: string;
  /** The APIs that it calls. The boot fails if nothing can offer one. */
  requiredRemoteApis?: readonly string[];
  /** APIs that it calls but can do without. Calling an absent one gives 503. */
  optionalRemoteApis?: readonly string[];
  /** Its events by topic, each with a DTO class or a schema, or `Object` for any JSON. With it, no other topic can be emitted. */
  emits?: Readonly<Record<string, ValueType | SchemaType>>;
  /** Filled from `plugins.<name>` and injectable. Each field needs a default or a validator. */
  configClass?: new () => object;
  /** Adds its APIs and hooks under that plugin's name, and runs in that plugin's process. */
  extends?: string;
  /** With `'root'`, its controllers keep the URLs that they would have in a `@Module`. Default: below `/plugins/<name>/`. */
  mount?: 'root';
  /** Served at `/plugins/<name>/ui/`. A relative path starts at the plugin's file. */
  staticDir?: string | URL;
  /** Answers a link to no file of `staticDir` with its `index.html`, as a single-page UI needs. Default: `false`. */
  staticFallback?: boolean;
  /** Markdown for the docs. Default: the `README.md` of the plugin's own folder or package. */
  readme?: string | URL | false;
}

export interface PluginMetadata extends PluginOptions {
  /** Where the class is defined. */
  readonly file?: string;
}

export type PluginClass = new (...args: never[]) => object;

const PLUGIN = 'framex:plugin';
const MOVED = new WeakSet<object>();
/** By file: facts about the code that is loaded, as decorator metadata is. */
const DECLARED = new Map<string | undefined, object[]>();

/**
 * Marks a class as a plugin. It gets a Nest module of its own.
 *
 * @example
 * @Plugin({ name: 'foo', version: '1.0.0', requiredRemoteApis: ['/api/v1/echo'] })
 * export class FooPlugin {}
 */
export function Plugin(options: PluginOptions): ClassDecorator {
  const metadata: PluginMetadata = { ...options, file: callerFile(Plugin) };
  return (target) => {
    Injectable()(target);
    DECLARED.set(metadata.file, [...pluginsDeclaredIn(metadata.file), target]);
    markAsPlugin(
      target,
      metadata,
      `Move ${target.name}, or the result of its register(), to "plugins" in FramexModule.forRoot(). If other modules need its providers, keep it a @Module, and list asPlugin(${target.name}, { name, version }) there.`,
    );
  };
}

/** The classes with `@Plugin` that a file has, whether it exports them or not. */
export function pluginsDeclaredIn(file: string | undefined): PluginClass[] {
  return (DECLARED.get(file) ?? []) as PluginClass[];
}

/** `advice` is for one who puts it among a module's `imports`. */
export function markAsPlugin(type: object, metadata: PluginMetadata, advice: string): void {
  Reflect.defineMetadata(PLUGIN, metadata, type);
  noteMovedControllers(metadata);
  refuseInImports(
    type,
    () =>
      new BootError(
        `Plugin "${metadata.name}" is in a module's "imports", where it would not run. ${advice}`,
      ),
  );
}

export function noteMovedControllers({ mount, controllers = [] }: PluginOptions): void {
  for (const controller of mount === 'root' ? [] : controllers)
    MOVED.add(Object(controller) as object);
}

/** Whether some plugin mounts this controller below `/plugins/<name>`, in this process or another. */
export function isMovedController(controller: object): boolean {
  return MOVED.has(controller);
}

export function pluginMetadataOf(value: unknown): PluginMetadata | undefined {
  return typeof value === 'function'
    ? (Reflect.getOwnMetadata(PLUGIN, value) as PluginMetadata | undefined)
    : undefined;
}

export function isPluginClass(value: unknown): value is PluginClass {
  return pluginMetadataOf(value) !== undefined;
}

/** Runs before the port opens, after the plugins that this one needs. */
export interface OnStart {
  onStart(): unknown;
}

/** Runs after the calls in flight have drained, before the plugins that this one needs stop. */
export interface OnStop {
  onStop(): unknown;
}

/** Throw or return `false` to fail `/ready`. In a cluster, that restarts the replica. */
export interface CheckHealth {
  checkHealth(): unknown;
}

/** Runs on SIGHUP if the plugin's settings changed. Throw to keep the old ones. */
export interface OnConfigChange<Config extends object = object> {
  onConfigChange(next: Config): unknown;
}
