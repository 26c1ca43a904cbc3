import { resolve } from 'node:path';
import type { Logger } from '@nestjs/common';
import { toJson } from '#schema';
import { makePrivateFolder } from '../data-dir/private-folder.js';
import type { PluginRuntime } from '../plugin/plugin-runtime.js';

/**
 * Who a plugin is and where it runs.
 *
 * @example
 * constructor(context: PluginContext) { context.logger.log(`mode: ${context.mode}`); }
 */
export abstract class PluginContext {
  abstract readonly name: string;
  abstract readonly version: string;
  abstract readonly mode: 'local' | 'cluster';
  abstract readonly logger: Logger;
  /** A folder of its own, made when first asked for. In a cluster, each machine has its own. */
  abstract readonly dataDir: string;
  /** Shows up to 4 KB of JSON in `PluginDirectory.list()` and on the dashboard, until the next report or the plugin stops. */
  reportStatus(value: unknown): void;
  // Not abstract, so that a subclass without it compiles.
  reportStatus(): void {
    throw new TypeError(`${this.constructor.name} does not implement reportStatus().`);
  }
}

const MAX_STATUS_BYTES = 4096;

export function createPluginContext(runtime: PluginRuntime): PluginContext {
  const { description, logger, host } = runtime;
  const { settings, role } = host;
  const folder = resolve(settings.values.dataDir, 'plugins', description.name);
  const reportStatus = (value: unknown): void => {
    const json = toJson(value);
    const size = Buffer.byteLength(json);
    if (size > MAX_STATUS_BYTES)
      throw new RangeError(
        `A status may have ${MAX_STATUS_BYTES} bytes as JSON, and this one has ${size}. Keep larger data in the store.`,
      );
    runtime.report = value === undefined ? undefined : { json, at: Date.now() };
  };
  const context = {
    name: description.name,
    version: description.version,
    mode: role.mode,
    logger,
    reportStatus,
  };
  // Not enumerable: logging the context must not make the folder.
  return Object.defineProperty(context, 'dataDir', {
    get() {
      makePrivateFolder(folder);
      return folder;
    },
  }) as PluginContext;
}
