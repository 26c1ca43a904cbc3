import { sha256 } from '#common';
import {
  type ApiDescription,
  type ApiRegistry,
  type ApiSource,
  type DocumentFragment,
  type HttpSurface,
  type PluginDescription,
  traitsOf,
} from '#core';
import { type SchemaMap, toPlain, type UntypedParts } from '#schema';

/** What a caller must know of an API, beside its description. */
export interface SharedLimits {
  readonly timeout?: number;
  readonly retries?: number;
  readonly places?: number;
  readonly untyped?: UntypedParts;
}

/** A source of the registry as plain data: all that another member needs to route and document it. */
export interface SharedSource {
  readonly key: string;
  readonly owner: string;
  readonly rank?: number;
  readonly plugin?: PluginDescription;
  readonly apis: ApiDescription[];
  /** By API id. */
  readonly limits: Record<string, SharedLimits>;
  readonly schemas: SchemaMap;
  readonly document: DocumentFragment;
}

export interface Manifest {
  readonly digest: string;
  readonly sources: SharedSource[];
}

/** What this member offers: its plugins and, on an ingress, the upstreams of its proxy. */
export function ownSources({ index }: ApiRegistry, isIngress: boolean): ApiSource[] {
  return index.sources.filter(({ origin, plugin }) =>
    origin === 'local' ? plugin !== undefined : origin === 'upstream' && isIngress,
  );
}

export function sharedApis({ apis }: ApiSource): ApiDescription[] {
  return apis
    .map(({ description }) => description)
    .filter((description) => traitsOf(description).delivery !== 'never');
}

export async function createManifest(own: ApiSource[], surface: HttpSurface): Promise<Manifest> {
  const describe = async (source: ApiSource): Promise<SharedSource> => {
    const { key, owner, rank, plugin, apis } = source;
    return {
      key,
      owner,
      rank,
      plugin,
      apis: sharedApis(source),
      limits: Object.fromEntries(
        apis.map(({ description, timeout, retries, unit, untyped }) => [
          description.id,
          { timeout, retries, places: unit?.limits.maxOngoingRequests, untyped },
        ]),
      ),
      schemas: apis[0]?.schemas ?? {},
      document: await surface.describe(source),
    };
  };
  const sources = toPlain(await Promise.all(own.map(describe))) as SharedSource[];
  return { sources, digest: sha256(JSON.stringify(sources)) };
}
