import { isDeepStrictEqual } from 'node:util';
import { isRecord } from '#common';
import { type FramexSettings, snakeCase } from '#config';
import type { Role } from '../ports/role.js';

/** What an ingress applies to its replicas at once. */
const OF_REPLICAS =
  /^(units\..+|base_ingress_config)\.(num_replicas|autoscaling_config|max_memory|health_check_)/;

/** After SIGHUP: a warning of the keys of the framework's own settings that have changed, and that only a new process reads. */
export function findUnapplied(before: FramexSettings, now: FramexSettings, role: Role): string[] {
  const changed = (a: unknown, b: unknown, key: string): string[] => {
    if (!isRecord(a ?? {}) || !isRecord(b ?? {})) return isDeepStrictEqual(a, b) ? [] : [key];
    const [old, next] = [a ?? {}, b ?? {}] as [Record<string, unknown>, Record<string, unknown>];
    return Object.keys({ ...old, ...next }).flatMap((name) =>
      changed(old[name], next[name], `${key}.${/^[a-z]\w*$/.test(name) ? snakeCase(name) : name}`),
    );
  };
  const keys = changed({ ...before, plugins: {} }, { ...now, plugins: {} }, '')
    .map((key) => key.slice(1))
    .filter((key) => !role.supervises || !OF_REPLICAS.test(key));
  // A replica's ingress has said it.
  return keys.length && role.replicaOf === undefined
    ? [`These settings have changed, and apply after a restart: ${keys.join(', ')}.`]
    : [];
}
