import { setTimeout as sleep } from 'node:timers/promises';
import { BootError } from '#common';
import {
  APP,
  ApiRegistry,
  type ApiSource,
  type AppWidePart,
  type Lifecycle,
  reviewRegistry,
} from '#core';
import type { MemberRecord } from '../members/member-records.js';
import { describeParts } from '../members/required-parts.js';

const HEALTH_POLL_MS = 250;

/** For a new replica whose plugins have started. Resolves once it is healthy, and throws if it would harm the service. */
export async function passTrial(
  lifecycle: Lifecycle,
  plugins: readonly string[],
  ingress: MemberRecord | undefined,
): Promise<void> {
  const { registry, settings } = lifecycle.host;
  const problems = [
    ...plugins.flatMap((name) => {
      const runtime = lifecycle.runtime(name);
      if (!runtime?.hosted) return `The code on disk has no plugin "${name}".`;
      return runtime.status === 'failed'
        ? `Plugin "${name}" failed to start. The log has the cause.`
        : [];
    }),
    ...findMisfits(registry, plugins),
    ...findSharedChanges(lifecycle.appWide, ingress?.appWide ?? []),
  ];
  if (problems.length) throw new BootError(problems.join('\n'));

  const { startTimeout } = settings.values.server;
  for (const deadline = Date.now() + startTimeout * 1000; ; await sleep(HEALTH_POLL_MS)) {
    const [ill] = Object.entries(await lifecycle.health()).find(([, healthy]) => !healthy) ?? [];
    if (lifecycle.phase !== 'starting') throw new BootError('The service is shutting down.');
    if (ill === undefined) return;
    if (Date.now() > deadline)
      throw new BootError(
        `Plugin "${ill}" failed its health check for all of server.start_timeout (${startTimeout} s).`,
      );
  }
}

/** What would fail a boot once this version has replaced all others, and does not now. */
function findMisfits(registry: ApiRegistry, plugins: readonly string[]): string[] {
  const errorsWith = (version: ApiSource['origin']): string[] => {
    const imagined = new ApiRegistry();
    for (const name of registry.disabled) imagined.disabled.add(name);
    for (const source of registry.index.sources)
      if (!plugins.includes(source.plugin?.name ?? '') || source.origin === version)
        imagined.set(source);
    return reviewRegistry(imagined, () => true).errors;
  };
  // A hint at the end names APIs, and so differs between versions.
  const gist = (error: string): string => error.split(/(?<=\.) /, 1).join('');
  const known = errorsWith('cluster').map(gist);
  return errorsWith('local').filter((error) => !known.includes(gist(error)));
}

/** One replica cannot add or remove what each process must have. */
function findSharedChanges(own: readonly AppWidePart[], others: readonly AppWidePart[]): string[] {
  const onlyIn = (some: readonly AppWidePart[], rest: readonly AppWidePart[]): AppWidePart[] =>
    some.filter(
      ({ id, plugin, kind, reachesOthers }) =>
        reachesOthers &&
        (plugin !== APP || kind === 'APP_GUARD') &&
        !rest.some((each) => each.id === id),
    );
  return Object.entries({ adds: onlyIn(own, others), removes: onlyIn(others, own) })
    .filter(([, parts]) => parts.length)
    .map(
      ([change, parts]) =>
        `The code on disk ${change} ${describeParts(parts)}, which acts on the whole app. That takes a restart of the ingress.`,
    );
}
