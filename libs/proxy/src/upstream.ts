import type { IncomingMessage } from 'node:http';
import { Logger } from '@nestjs/common';
import { backOffMs, messageOf, sha256 } from '#common';
import { type FramexSettings } from '#config';
import {
  type Api,
  type ApiRegistry,
  argumentsToSend,
  createStrayCheck,
  type DocumentFragment,
  failure,
  internalApi,
  outlineOf,
  type Unit,
  type UpstreamState,
  type WebSocketRoutes,
} from '#core';
import { checkRequired, takesUnlisted } from '#openapi';
import { PathRules } from '#paths';
import type { SchemaMap } from '#schema';
import { describeOperation } from './document/describe-operation.js';
import { fetchDocument } from './document/fetch-document.js';
import type { UpstreamDocument } from './document/read-document.js';
import { Exposure } from './exposure.js';
import type { ProxySettings, UpstreamSettings } from './proxy-config.js';
import type { RelayGuard } from './relay-guard.js';
import { Relay } from './relay.js';
import { UpstreamClient } from './upstream-client.js';
import { UpstreamTarget } from './upstream-target.js';
import { relayWebSocket } from './websocket-relay.js';

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 5000;

/** Until there is a document, `disable` alone says which WebSockets are refused. */
const NO_DOCUMENT = {
  operations: [],
  paths: [],
  components: {},
  tags: [],
  skipped: [],
  isFramex: false,
};

export interface Shared {
  readonly config: ProxySettings;
  readonly settings: FramexSettings;
  readonly registry: ApiRegistry;
  readonly unit: Unit;
  readonly keys: PathRules<string[]>;
  readonly guard: RelayGuard;
  warn(text: string): void;
}

/** One upstream service: keeps its document current, and its operations in the registry. */
export class Upstream {
  readonly client: UpstreamClient;
  /** Those of its document, once that has been read. */
  paths?: string[];
  private readonly logger = new Logger('proxy');
  private readonly target: UpstreamTarget;
  private readonly relay: Relay;
  private readonly stopping = new AbortController();
  private timer?: NodeJS.Timeout;
  private failures = 0;
  private late = false;
  private exposure: Exposure;
  private problem: string | undefined = 'it has not answered yet';
  private mounted?: { digest: string; operations: number };

  constructor(
    readonly settings: UpstreamSettings,
    private readonly rank: number,
    readonly shared: Shared,
    private readonly onMount: () => void,
  ) {
    this.target = new UpstreamTarget(settings, shared.keys, shared.config.timeout, shared.settings);
    this.client = new UpstreamClient(this.target, shared.settings.server.legalProxyCode);
    this.relay = new Relay(this.target);
    this.exposure = new Exposure(settings, shared.config, NO_DOCUMENT);
  }

  get state(): UpstreamState {
    return {
      url: this.settings.url,
      healthy: this.problem === undefined,
      operations: this.mounted?.operations ?? 0,
      problem: this.problem,
      breaker: this.target.breaker?.state,
    };
  }

  /** Whether requests to this path of ours carry a key of the upstream's. */
  sendsKey(path: string): boolean {
    return this.target.keyFor(path.slice(this.settings.prefix.length)) !== undefined;
  }

  /** Its `websocket_paths`, whose connections and polls are calls of `unit`. */
  webSockets(unit: Unit): WebSocketRoutes {
    const { prefix, websocketPaths } = this.settings;
    const ownOf = (path: string): string | undefined =>
      path.startsWith(`${prefix}/`) ? path.slice(prefix.length) : undefined;
    const checkKeyed = (own: string): void =>
      this.checkKeyed(this.exposure.socketRuleOf(own)?.pattern ?? own, own);
    return {
      api: internalApi(
        { id: 'framework:proxy.websocket', plugin: 'proxy' },
        {
          origin: 'upstream',
          unit,
          handle: () => undefined,
          relay: (request, response, call) => {
            checkKeyed(this.ownPathOf(request));
            return this.relay.pass(request, response, this.ownPathOf(request), call);
          },
        },
      ),
      patterns: websocketPaths.map((pattern) => prefix + pattern),
      relayAt: (path) => {
        const own = ownOf(path);
        if (!own || !this.exposure.takesWebSocket(own)) return undefined;
        return (upgrade, call) => {
          checkKeyed(own);
          return relayWebSocket(this.target, upgrade, own, call);
        };
      },
      takesPolls: (path) => {
        const own = ownOf(path);
        return own !== undefined && this.exposure.takesPolls(own);
      },
    };
  }

  /** The boot goes on without it. */
  noteIfLate(): void {
    if (this.mounted || this.failures) return;
    this.late = true;
    this.logger.warn(
      `Upstream ${this.settings.url} has not sent its document yet. Its routes give 404 until it has.`,
    );
  }

  /** Never rejects. Schedules the next refresh. */
  async refresh(): Promise<void> {
    const { url } = this.settings;
    let wait = this.shared.config.refreshInterval * 1000;
    try {
      this.mount(await fetchDocument(this.client, this.settings, this.stopping.signal));
      if (this.failures || this.late)
        this.logger.log(`Upstream ${url} is up: ${this.state.operations} operations are mounted.`);
      this.late = false;
      this.failures = 0;
      this.problem = undefined;
    } catch (error) {
      if (this.stopping.signal.aborted) return;
      const problem = messageOf(error);
      if (problem !== this.problem)
        this.logger.warn(
          `Upstream ${url}: ${problem}. ${this.mounted ? 'Its routes stay' : 'It has no routes yet'}, and it will be tried again.`,
        );
      this.problem = problem;
      wait = Math.min(
        backOffMs(this.failures++, FIRST_RETRY_MS, LONGEST_RETRY_MS),
        wait || Infinity,
      );
    }
    if (wait && !this.stopping.signal.aborted)
      this.timer = setTimeout(() => void this.refresh(), wait).unref();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    clearTimeout(this.timer);
    this.relay.close();
    await this.client.close();
  }

  /** Both are the upstream's own, with no prefix. */
  private checkKeyed(pattern: string, path: string): void {
    const { url, prefix } = this.settings;
    if (this.target.keyFor(path) !== undefined)
      this.shared.guard.checkKeyed(url, prefix + pattern, prefix + path);
  }

  private ownPathOf(request: IncomingMessage): string {
    return (request as typeof request & { path: string }).path.slice(this.settings.prefix.length);
  }

  private mount(document: UpstreamDocument): void {
    const digest = sha256(JSON.stringify(document));
    if (digest === this.mounted?.digest) return;
    const { url, prefix, expose } = this.settings;
    const { config, registry, unit } = this.shared;
    const exposure = (this.exposure = new Exposure(this.settings, config, document));
    const wildcards = document.paths.filter((path) => exposure.isWildcard(path));
    this.target.wildcards = new PathRules(
      wildcards.map((path) => [exposure.patternOf(path), path]),
    );
    for (const { pattern, template, meant } of exposure.misses)
      this.shared.warn(
        `Upstream ${url}: "${pattern}" in disable matches no path, so ${template}, which it nearly matches, is not mounted. Change it to "${meant}", or remove it.`,
      );
    for (const template of this.settings.wildcardPaths)
      if (!wildcards.map(outlineOf).includes(outlineOf(template)))
        this.shared.warn(
          `Upstream ${url}: "${template}" in wildcard_paths is no path of its document.`,
        );
    const paths: DocumentFragment['paths'] = {};
    const apis: Api[] = [];
    const schemas = (document.components.schemas ?? {}) as SchemaMap;
    for (const skipped of document.skipped)
      this.shared.warn(`Upstream ${url}: ${skipped}, so it is skipped.`);

    for (const { method, path, operation } of document.operations.filter((each) =>
      exposure.mounts(each.path),
    )) {
      const described = describeOperation(document, method, path, operation);
      const own = {
        ...described,
        route: { ...described.route, wildcard: exposure.isWildcard(path) || undefined },
      };
      const stream = own.stream || exposure.forcesStream(path);
      const ours = {
        ...own,
        stream,
        id: `${method} ${prefix}${path}`,
        upstream: url,
        route: { ...own.route, path: prefix + path, unexposed: !expose },
      };
      // We send the key, so our callers need none of the upstream's.
      const security = this.target.keyFor(path) === undefined ? operation.security : undefined;
      (paths[prefix + path] ??= {})[method.toLowerCase()] = {
        tags: [prefix.slice(1) || 'proxy'],
        ...operation,
        security,
      };
      const refuseStray = createStrayCheck(ours.args, schemas, (name) =>
        takesUnlisted(ours.route, name),
      );
      apis.push({
        description: ours,
        origin: 'upstream',
        schemas,
        unit,
        timeout: unit.limits.timeout,
        bind: (input) => {
          const args = argumentsToSend(input, { description: ours, schemas });
          refuseStray(args);
          return checkRequired(ours, args);
        },
        handle: (args, call) => this.client.call({ ...own, stream }, args, call, exposure),
        relay: (request, response, call) => {
          const actual = this.ownPathOf(request);
          if (!exposure.admits(path, actual)) throw failure('NOT_FOUND', 'Not Found');
          this.checkKeyed(path, actual);
          this.shared.guard.checkHooks(ours);
          return this.relay.pass(request, response, actual, call);
        },
      });
    }

    const fragment = JSON.parse(
      JSON.stringify({ paths, components: document.components }),
      (key, value: unknown) =>
        key === 'operationRef' && typeof value === 'string'
          ? value.replace(/^#\/paths\//, `$&${prefix.replaceAll('/', '~1')}`)
          : value,
    ) as DocumentFragment;
    const tags = document.tags.filter(({ name }) =>
      apis.some(
        ({ description }) => !description.route?.unexposed && description.tags?.includes(name),
      ),
    );
    registry.set({
      key: `upstream:${this.rank}`,
      origin: 'upstream',
      owner: `upstream ${url}`,
      rank: this.rank,
      apis,
      document: { ...fragment, tags },
    });
    if (this.mounted)
      this.logger.log(`Upstream ${url} has changed: ${apis.length} operations are mounted.`);
    this.mounted = { digest, operations: apis.length };
    this.paths = this.target.paths = document.paths;
    this.onMount();
  }
}
