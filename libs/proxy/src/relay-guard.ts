import { foldKey, type FramexSettings } from '#config';
import {
  type AccessGate,
  type Api,
  type ApiDescription,
  type ApiRegistry,
  failure,
  matchesApi,
  ownerOf,
} from '#core';

/** The boot names this many closed routes of an upstream. Any other is named when it is asked for. */
const MAX_NAMED = 10;

/** Refuses to relay a request that would get more than anyone has said that it may. */
export class RelayGuard {
  private readonly unguarded: Set<string>;

  constructor(
    private readonly registry: ApiRegistry,
    { cluster }: FramexSettings,
    private readonly warnOnce: (text: string) => void,
    private readonly gate?: AccessGate,
  ) {
    this.unguarded = new Set(cluster.allowUnguarded?.map(foldKey));
  }

  /** For the patterns of routes that get an upstream's key. */
  reviewKeyed(url: string, patterns: readonly string[]): void {
    const open = patterns.filter((pattern) => !this.gate?.covers(pattern));
    for (const pattern of open.slice(0, MAX_NAMED)) this.sayKeyed(url, pattern);
    if (open.length > MAX_NAMED)
      this.warnOnce(
        `So do ${open.length - MAX_NAMED} more routes of upstream ${url}. A rule that ends in /* covers many.`,
      );
  }

  checkKeyed(url: string, pattern: string, path: string): void {
    // A rule for a template covers all of its paths. One that happens to match a `*` does not.
    if (this.gate?.covers(path) || (!pattern.endsWith('*') && this.gate?.covers(pattern))) return;
    this.sayKeyed(url, pattern);
    throw failure('UNAUTHORIZED', 'This route is closed until an auth rule covers it', {
      headers: { 'WWW-Authenticate': 'APIKey' },
    });
  }

  /** A relayed request stays bytes, so a hook cannot see its arguments. Returns a hook that would be skipped, and logs it. */
  reviewHooks(description: ApiDescription): Api | undefined {
    const { registry, unguarded } = this;
    const skipped = registry.index
      .triggeredBy('hook')
      .find(
        ({ api, trigger }) =>
          matchesApi(trigger.target, description) &&
          registry.disabledOwner(api) === undefined &&
          !unguarded.has(foldKey(ownerOf(api.description))),
      );
    if (!skipped) return undefined;
    const plugin = ownerOf(skipped.api.description);
    this.warnOnce(
      `Plugin "${plugin}" hooks "${skipped.trigger.target}", but hooks cannot run on a relayed request, so the proxied routes that this matches answer 503. Narrow its target or, to relay them with no hook, add to [cluster]: allow_unguarded = ["${plugin}"]`,
    );
    return skipped.api;
  }

  checkHooks(description: ApiDescription): void {
    if (this.reviewHooks(description))
      throw failure(
        'GUARD_MISSING',
        'A hook covers this route, and cannot run on a relayed request',
      );
  }

  private sayKeyed(url: string, pattern: string): void {
    this.warnOnce(
      `${pattern} answers 401, or anyone could use the key of upstream ${url}. In [auth.rules], add: "${pattern}" = ["<a key>"]. If it is meant to be open, add: "${pattern}" = "public"`,
    );
  }
}
