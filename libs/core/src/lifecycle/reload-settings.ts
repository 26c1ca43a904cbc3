import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '@nestjs/common';
import { messageOf } from '#common';
import type { Settings } from '#config';
import type { PluginRuntime } from '../plugin/plugin-runtime.js';
import { readPluginConfig } from '../plugin/read-plugin-config.js';

/** Gives each plugin its changed settings. One whose settings are not valid keeps the old ones. Returns all as they are now. */
export async function reloadSettings(
  runtimes: PluginRuntime[],
  current: Settings,
  logger: Logger,
): Promise<Settings | undefined> {
  let settings: Settings;
  try {
    settings = current.reread();
  } catch (error) {
    logger.error(`The new settings are refused, and the old ones stay. ${messageOf(error)}`);
    return undefined;
  }

  for (const runtime of runtimes) {
    const { value, given } = runtime.config;
    try {
      const next = await readPluginConfig(runtime.definition, settings, given);
      if (!value || !next || isDeepStrictEqual(value, next)) continue;
      if (runtime.status === 'running')
        await runtime.callUnits(
          'onConfigChange',
          current.values.server.startTimeout,
          'server.start_timeout',
          next,
        );
      for (const key of Object.keys(value)) Reflect.deleteProperty(value, key);
      Object.assign(value, next);
      current.followPlugin(runtime.name, settings);
      logger.log(`Plugin "${runtime.name}" has new settings.`);
    } catch (error) {
      logger.error(
        `The new settings of plugin "${runtime.name}" are refused, and the old ones stay. ${messageOf(error)}`,
      );
    }
  }
  return settings;
}
