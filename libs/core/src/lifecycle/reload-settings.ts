import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '@nestjs/common';
import { isRecord, messageOf } from '#common';
import { type FramexSettings, type Settings, snakeCase } from '#config';
import type { PluginRuntime } from '../plugin/plugin-runtime.js';
import { readPluginConfig } from '../plugin/read-plugin-config.js';
import type { Role } from '../ports/role.js';

/** Gives each plugin its changed settings. One whose settings are not valid keeps the old ones. Returns all as they are now. */
export async function reloadSettings(
  runtimes: PluginRuntime[],
  current: Settings,
  logger: Logger,
): Promise<FramexSettings | undefined> {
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
  return settings.values;
}

/** What an ingress applies to its replicas at once. */
const OF_REPLICAS =
  /^(units\..+|base_ingress_config)\.(num_replicas|autoscaling_config|max_memory|health_check_)/;

/** The keys of the framework's own settings that have changed, and that only a new process reads. */
export function findUnapplied(before: FramexSettings, now: FramexSettings, role: Role): string[] {
  const changed = (a: unknown, b: unknown, key: string): string[] => {
    if (!isRecord(a ?? {}) || !isRecord(b ?? {})) return isDeepStrictEqual(a, b) ? [] : [key];
    const [old, next] = [a ?? {}, b ?? {}] as [Record<string, unknown>, Record<string, unknown>];
    return Object.keys({ ...old, ...next }).flatMap((name) =>
      changed(old[name], next[name], `${key}.${/^[a-z]\w*$/.test(name) ? snakeCase(name) : name}`),
    );
  };
  return changed({ ...before, plugins: {} }, { ...now, plugins: {} }, '')
    .map((key) => key.slice(1))
    .filter((key) => !role.supervises || !OF_REPLICAS.test(key));
}
