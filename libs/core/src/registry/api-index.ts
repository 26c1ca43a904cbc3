import type { Api, ApiSource } from './api.js';
import { namesOf, ORIGINS } from './api-description.js';
import { outlineOf } from './path-template.js';
import type { Trigger } from './trigger.js';

export interface Route {
  readonly method: string;
  readonly path: string;
  readonly api: Api;
  readonly source: ApiSource;
}

export interface Clash {
  /** The route or name that both claim. */
  readonly claim: string;
  readonly winner: { api: Api; source: ApiSource };
  readonly loser: { api: Api; source: ApiSource };
}

export function describeClash({ claim, winner, loser }: Clash): string {
  if (winner.source === loser.source)
    return `${claim} is declared twice by ${winner.source.owner}. Change the path or the method of one.`;
  return `${claim} is declared by both ${winner.source.owner} and ${loser.source.owner}. Change the path or the method of one.`;
}

/** The registry at one moment: which source won each route and name. */
export class ApiIndex {
  /** In order of precedence. */
  readonly sources: ApiSource[];
  readonly byId = new Map<string, Api>();
  readonly byName = new Map<string, Api[]>();
  readonly routes: Route[] = [];
  readonly clashes: Clash[] = [];
  private readonly claims = new Map<string, Clash['winner']>();

  constructor(sources: Iterable<ApiSource>) {
    this.sources = [...sources].sort(
      (a, b) =>
        ORIGINS.indexOf(a.origin) - ORIGINS.indexOf(b.origin) || (a.rank ?? 0) - (b.rank ?? 0),
    );
    for (const source of this.sources) {
      for (const api of source.apis) this.add(api, source);
    }
    for (const api of this.byId.values()) {
      const { alias } = api.description;
      if (alias !== undefined && !this.byName.has(alias)) this.addName(alias, api);
    }
  }

  /** Every handler, public or not. */
  get apis(): Api[] {
    return [...this.byId.values()];
  }

  get publicApis(): Api[] {
    return this.apis.filter(({ description }) => !description.trigger);
  }

  triggeredBy<On extends Trigger['on']>(on: On): { api: Api; trigger: Trigger & { on: On } }[] {
    return this.apis.flatMap((api) => {
      const { trigger } = api.description;
      return trigger?.on === on ? [{ api, trigger: trigger as Trigger & { on: On } }] : [];
    });
  }

  /** The shortest name that calls just this API. */
  nameOf(api: Api): string {
    return (
      namesOf(api.description).find(
        (name) => this.byName.get(name)?.length === 1 && this.byName.get(name)?.[0] === api,
      ) ?? api.description.id
    );
  }

  private add(api: Api, source: ApiSource): void {
    const { id, name, route, trigger } = api.description;
    if (api.origin === 'mock') return this.addName(id, api);

    const methods =
      route?.methods.filter((method) =>
        this.claim(`${method} ${outlineOf(route.path)}`, `${method} ${route.path}`, api, source),
      ) ?? [];
    const ownName = route ? name : id;
    const named = ownName !== undefined && this.claim(ownName, ownName, api, source);
    if (!methods.length && !named) return;

    if (!this.byId.has(id)) this.byId.set(id, api);
    if (route && !route.unexposed)
      this.routes.push(...methods.map((method) => ({ method, path: route.path, api, source })));
    if (trigger) return;
    if (named) this.addName(ownName, api);
    if (route && methods.length) {
      for (const each of [route.path, ...methods.map((method) => `${method} ${route.path}`)])
        this.addName(each, api);
    }
  }

  private claim(key: string, claim: string, api: Api, source: ApiSource): boolean {
    const winner = this.claims.get(key);
    if (winner) this.clashes.push({ claim, winner, loser: { api, source } });
    else this.claims.set(key, { api, source });
    return !winner;
  }

  /** A name belongs to one origin, so that an upstream cannot make a local name ambiguous. */
  private addName(name: string, api: Api): void {
    const holders = this.byName.get(name) ?? [];
    if (holders.every(({ origin }) => origin === api.origin))
      this.byName.set(name, [...holders, api]);
  }
}
