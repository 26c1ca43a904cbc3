import { Logger } from '@nestjs/common';
import { BootError } from '#common';
import type { FramexSettings } from '#config';
import { type ApiRegistry, failure, HEALTH_PATHS } from '#core';
import { findMisses, type Miss, PathRules } from '#paths';
import type { AccessRules } from './access-rules.js';

/** Finds the open routes that a mistaken rule was meant to close. */
export class MissedRoutes {
  /** The rules that close something and have never matched a route. */
  private idle: string[];
  private current?: () => PathRules<Miss>;
  private readonly logged = new Set<string>();

  constructor(
    private readonly rules: AccessRules,
    private readonly settings: FramexSettings,
    private readonly templates: () => string[],
  ) {
    this.idle = Object.keys(settings.auth.rules).map((each) => each.replace(/(?<=.)\/$/, ''));
  }

  /** Fails the boot for a route that is there now. A route that comes later is refused when it is asked for. */
  review(registry: ApiRegistry): void {
    const misses = this.find();
    const first = misses.filter(({ pattern }, index) => misses[index - 1]?.pattern !== pattern);
    if (first.length) throw new BootError(first.map((miss) => describe(miss, misses)).join('\n'));
    this.current = registry.view(
      () => new PathRules(this.find().map((miss) => [miss.template, miss] as const)),
    );
    // A rule whose worker has come and gone is no mistake, so it must be seen while that is there.
    registry.onChange(() => this.idle.length && queueMicrotask(() => this.current?.()));
  }

  /** For a path that no rule closes. */
  refusalOf(path: string): Error | undefined {
    const miss = this.idle.length ? this.current?.().findAll(path)[0]?.value : undefined;
    if (!miss || !this.rules.wouldClose(miss.meant, path)) return undefined;
    if (this.logged.size < this.logged.add(miss.pattern).size)
      new Logger('FrameX').error(describe(miss, this.find()));
    return failure('GUARD_MISSING', 'An auth rule for this route seems mistaken. The log names it');
  }

  private find(): Miss[] {
    const templates = [...new Set(this.templates())];
    // A route that takes any path below it says nothing about a rule that goes deeper.
    const unused = this.rules.configured.unused(
      templates.map((template) => template.replace(/[/{]*\*.*/, '/\0')),
    );
    this.idle = this.idle.filter((pattern) => unused.includes(pattern));
    const routes = templates.filter((path) => !HEALTH_PATHS.some((health) => health === path));
    return findMisses(this.idle, routes, this.settings.server.rootPath).filter(
      ({ meant, template }) => this.rules.wouldClose(meant, template),
    );
  }
}

function describe({ pattern, template, meant }: Miss, all: Miss[]): string {
  // A public wildcard does not open its own folder.
  const paths = all
    .filter((miss) => miss.pattern === pattern)
    .map((miss) => (miss.meant === `${miss.template}/*` ? miss.template : miss.meant));
  const lines = [...new Set(paths)].map((path) => `"${path}" = "public"`);
  return `The auth rule "${pattern}" matches no route, and ${template}, which it nearly matches, would be open to anyone. In [auth.rules], change it to "${meant}". If that route is meant to be open, add: ${lines.join(' and ')}`;
}
