import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Logger } from '@nestjs/common';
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
}

export function createPluginContext({ description, logger, host }: PluginRuntime): PluginContext {
  const { settings, role } = host;
  const folder = resolve(settings.values.dataDir, 'plugins', description.name);
  const context = { name: description.name, version: description.version, mode: role.mode, logger };
  // Not enumerable: logging the context must not make the folder.
  return Object.defineProperty(context, 'dataDir', {
    get() {
      mkdirSync(folder, { recursive: true });
      return folder;
    },
  }) as PluginContext;
}
