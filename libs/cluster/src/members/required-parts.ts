import { Logger } from '@nestjs/common';
import { foldKey } from '#config';
import { APP, type AppWidePart, coversAny, failure, type RoutePath } from '#core';
import type { Protections } from './known-plugins.js';
import type { MemberRecord } from './member-records.js';

/** What can refuse a request, or take something out of it or its reply. */
const GUARDING: readonly AppWidePart['kind'][] = [
  'APP_GUARD',
  'APP_INTERCEPTOR',
  'APP_PIPE',
  'middleware',
];

/** The app-wide parts, such as global guards, that a process must have to serve a route. */
export class RequiredParts {
  private readonly logger = new Logger('Cluster');
  private required: AppWidePart[] = [];
  /** What has been logged, by member. */
  private said = new Map<string, string>();

  /** `allowed` is `cluster.allow_unguarded`. */
  constructor(
    private readonly ownId: string,
    private readonly allowed: readonly string[],
  ) {}

  /** Call it whenever the members change. The parts of a worker that is gone stay, or its crash would open every route. */
  update(members: readonly MemberRecord[], known: Protections): void {
    const ofGone = Object.entries(known).flatMap(([name, { parts }]) =>
      members.some(({ plugins }) => Object.hasOwn(plugins, name)) ? [] : parts,
    );
    const guarding = [...members.flatMap(({ appWide }) => appWide), ...ofGone].filter(
      ({ plugin, kind }) => plugin !== APP && GUARDING.includes(kind),
    );
    // The app's own middleware runs in the ingress, before the relay.
    const own = (members.find(({ id }) => id === this.ownId)?.appWide ?? []).filter(
      ({ plugin, kind }) => plugin !== APP || (GUARDING.includes(kind) && kind !== 'middleware'),
    );
    const allowed = new Set(this.allowed.map(foldKey));
    const all = [...guarding, ...own].filter(({ plugin }) => !allowed.has(foldKey(plugin)));
    // One that is idle everywhere is as it would be in one process. Else it must be at work.
    all.sort((a, b) => Number(b.isIdle ?? false) - Number(a.isIdle ?? false));
    this.required = [...new Map(all.map((part) => [part.id, part])).values()];
  }

  covering(routes: readonly RoutePath[]): AppWidePart[] {
    return this.required.filter(
      ({ prefix, skipsApis }) =>
        (!prefix || coversAny(prefix, routes)) &&
        !(skipsApis && routes.every(({ isApi }) => isApi)),
    );
  }

  /** Logs, once for each member, what it must load. */
  report(members: readonly MemberRecord[], routesOf: (member: MemberRecord) => RoutePath[]): void {
    const said = new Map<string, string>();
    for (const member of members) {
      const routes = this.required.length ? routesOf(member) : [];
      // An ingress has the app's own routes too.
      const missing =
        routes.length || member.role === 'ingress'
          ? missingFrom(member, this.covering(routes))
          : [];
      const advice = missing.length ? adviceFor(member, missing) : '';
      if (advice && advice !== this.said.get(member.id)) this.logger.error(advice);
      said.set(member.id, advice);
    }
    this.said = said;
  }
}

export function missingFrom(
  { appWide }: MemberRecord,
  parts: readonly AppWidePart[],
): AppWidePart[] {
  return parts.filter(({ id, plugin, kind, isIdle }) => {
    // Another version of the plugin may have renamed it.
    return !appWide
      .filter((has) => isIdle === true || !has.isIdle)
      .some(
        (has) => has.id === id || (plugin !== APP && has.plugin === plugin && has.kind === kind),
      );
  });
}

export function guardMissing(missing: readonly AppWidePart[]): Error {
  return failure(
    'GUARD_MISSING',
    `The process that has this route lacks ${describeParts(missing)}`,
  );
}

export function describeParts(parts: readonly AppWidePart[]): string {
  const labels = parts.map(
    ({ plugin, kind, name }) =>
      `${kind === 'middleware' ? 'the middleware for' : `the ${kind}`} ${name} of ${plugin === APP ? 'the app' : `plugin "${plugin}"`}`,
  );
  return labels.join(' and ');
}

function adviceFor(member: MemberRecord, missing: AppWidePart[]): string {
  const { role, pid, host, plugins, appWide } = member;
  const names = [...new Set(missing.map(({ plugin }) => plugin))];
  const quoted = (some: string[]): string => some.map((name) => `"${name}"`).join(', ');
  const idle = names.filter((name) => appWide.some((has) => has.plugin === name && has.isIdle));
  const loadable = names.filter((name) => name !== APP && !idle.includes(name));
  const steps = [
    idle.length &&
      `Plugin ${quoted(idle)} is loaded there, but is disabled or has failed to start.`,
    loadable.length &&
      (role === 'worker'
        ? `Add plugin ${quoted(loadable)} to that worker's load_plugins.`
        : `Load plugin ${quoted(loadable)} in its ingress, or if it is loaded, move that part to a module of the app.`),
    names.includes(APP) && 'Move what the app has into a plugin, and load that in each worker too.',
  ];
  const own = Object.keys(plugins);
  return [
    `The ${role} ${pid} on ${host}${own.length ? `, with ${quoted(own)},` : ''} lacks ${describeParts(missing)}, so its routes give 503.`,
    ...steps.filter(Boolean),
    `To serve them as they are, set cluster.allow_unguarded = [${quoted(names)}].`,
  ].join(' ');
}
