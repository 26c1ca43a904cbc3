import { BadRequestException, ConflictException } from '@nestjs/common';
import { describeLiftedHooks, type PluginDirectory } from '#core';
import type { ServiceView } from './service-view.js';

export const CHANGE_PATH =
  /^\/api\/plugins\/([\w-]+)\/(enable|disable|restart|reload|scale|forget)$/;

interface Change {
  readonly name: string;
  readonly action: string;
  readonly query: URLSearchParams;
  readonly tell: (step: string) => void;
}

/** Does what a button of the dashboard, or a command, asks of a plugin. */
export async function changePlugin(
  { name, action, query, tell }: Change,
  directory: PluginDirectory,
  { cluster, registry }: ServiceView,
): Promise<{ message: string; note?: string; canReload?: boolean }> {
  const replicas = cluster?.replicas;
  if (action === 'enable' || action === 'disable' || action === 'restart') {
    await directory[action](name);
    if (action === 'enable') return { message: 'done' };
    if (action === 'disable') return { message: 'done', note: describeLiftedHooks(registry, name) };
    const canReload = replicas?.summaries.some(({ plugins }) => plugins.includes(name));
    const advice = canReload
      ? 'Reload runs the code that is on disk.'
      : 'New code needs a new process.';
    return {
      message: 'done',
      note: `Plugin "${name}" has restarted with the code that it had. ${advice}`,
      canReload,
    };
  }
  if (!replicas)
    throw new ConflictException(
      `To ${action} a plugin needs cluster mode, and this service is one process. Restart it, with --use-cluster or server.use_cluster = true.`,
    );
  if (action === 'forget') return { message: await replicas.forget(name) };
  if (action === 'reload') return { message: await replicas.reload(name, tell) };

  const count = query.get('replicas') ?? '';
  if (!/^[1-9]\d{0,2}$/.test(count))
    throw new BadRequestException(
      `The number of replicas must be from 1 to 999, and is "${count}". To run none, disable the plugin.`,
    );
  return { message: await replicas.scale(name, Number(count), tell) };
}
