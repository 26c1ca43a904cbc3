import { BootError, isRecord, parseRecord } from '#common';
import {
  type Api,
  type ApiDescription,
  type ApiRegistry,
  type ArgumentDescription,
  type EventDefinition,
  matchesPattern,
  namesOf,
  ownerOf,
  type PluginDefinition,
} from '#core';
import { reachableSchemas } from '#openapi';
import type { JsonSchema, SchemaMap } from '#schema';

const FORMAT = 1;

export interface ContractApi {
  /** Every name that calls it, the shortest first. */
  readonly names: string[];
  /** A plugin, or an upstream's URL. */
  readonly owner: string;
  readonly args: Pick<ArgumentDescription, 'name' | 'in' | 'required' | 'schema'>[];
  readonly returns?: JsonSchema;
  readonly stream: boolean;
  /** Its HTTP replies have no envelope. */
  readonly raw?: boolean;
  readonly httpOnly?: boolean;
  /** The arguments that `Parse…Pipe`s read. With `httpOnly` it is there even if empty. */
  readonly piped?: string[];
  /** The plugins that declare it. */
  readonly callers: string[];
}

export interface ContractEvent extends Pick<EventDefinition, 'input' | 'payload'> {
  readonly topic: string;
  readonly owner: string;
  /** The plugins that listen to it. */
  readonly listeners: string[];
}

export interface Contract {
  readonly framexContract: typeof FORMAT;
  readonly apis: ContractApi[];
  /** Absent if no plugin declares any. */
  readonly events?: ContractEvent[];
  /** By owner: what that owner's references point to. */
  readonly schemas: Record<string, SchemaMap>;
}

export interface Entry {
  readonly description: ApiDescription;
  readonly schemas: SchemaMap;
  readonly callers?: string[];
}

export function callersOf({ plugins, index }: ApiRegistry): Map<Api, string[]> {
  const callers = new Map<Api, string[]>();
  for (const { name, requires, optional } of plugins) {
    for (const api of new Set(
      [...requires, ...optional].flatMap((each) => index.byName.get(each) ?? []),
    ))
      callers.set(api, [...(callers.get(api) ?? []), name].sort());
  }
  return callers;
}

function listenersOf({ index }: ApiRegistry, topic: string): string[] {
  const listening = index
    .triggeredBy('event')
    .filter(({ trigger }) => matchesPattern(trigger.topic, topic));
  return [...new Set(listening.map(({ api }) => ownerOf(api.description)))].sort();
}

/** The contract with the topics that these plugins declare. */
export function withEvents(
  contract: Contract,
  plugins: readonly PluginDefinition[],
  registry: ApiRegistry,
): Contract {
  const schemas = structuredClone(contract.schemas);
  const events = plugins.flatMap(
    ({ metadata: { name: owner }, events: declared = [], describer }) =>
      [...declared].map(([topic, { input, payload }]) => {
        Object.assign(
          (schemas[owner] ??= {}),
          reachableSchemas([input, payload], describer.catalog.schemas),
        );
        return { topic, owner, input, payload, listeners: listenersOf(registry, topic) };
      }),
  );
  events.sort((a, b) => (`${a.topic} ${a.owner}` < `${b.topic} ${b.owner}` ? -1 : 1));
  return events.length ? { ...contract, events, schemas } : contract;
}

/** Sorted, and with nothing that changes from run to run, so that it can be committed. */
export function createContract(entries: readonly Entry[]): Contract {
  const holders = new Map<string, number>();
  for (const name of entries.flatMap(({ description }) =>
    namesOf({ ...description, alias: undefined }),
  ))
    holders.set(name, (holders.get(name) ?? 0) + 1);
  // A function's path is a name of the first that has it, and only if no route has.
  const aliases = new Map(
    entries.toReversed().map(({ description }) => [description.alias, description]),
  );

  const schemas: Contract['schemas'] = {};
  const apis = entries
    .toSorted((a, b) => (a.description.id < b.description.id ? -1 : 1))
    .map(({ description, schemas: all, callers = [] }): ContractApi => {
      const { upstream, extension, plugin, returns, stream, route, httpOnly } = description;
      const owner = upstream ?? extension ?? plugin;
      const args = description.args.map(({ name, in: place, required, schema }) => ({
        name,
        in: place,
        required,
        schema,
      }));
      Object.assign(
        (schemas[owner] ??= {}),
        reachableSchemas([returns, ...args.map(({ schema }) => schema)], all),
      );
      const names = namesOf(description).filter((name) =>
        name === description.alias
          ? !holders.has(name) && aliases.get(name) === description
          : holders.get(name) === 1,
      );
      const piped = description.args.filter((each) => each.piped).map(({ name }) => name);
      return {
        names,
        owner,
        args,
        returns,
        stream,
        raw: route?.raw,
        httpOnly: httpOnly === undefined ? undefined : true,
        piped: piped.length || httpOnly !== undefined ? piped : undefined,
        callers,
      };
    });
  return { framexContract: FORMAT, apis, schemas };
}

/** Nothing if the text is something else, such as an OpenAPI document. */
export function parseContract(text: string, name: string): Contract | undefined {
  const value = parseRecord(text);
  if (value?.framexContract === undefined) return undefined;
  if (value.framexContract !== FORMAT)
    throw new BootError(
      `${name} has format ${JSON.stringify(value.framexContract)}, and this FrameX reads format ${FORMAT}. Upgrade FrameX.`,
    );
  const isApi = (api: unknown): boolean =>
    isRecord(api) && [api.names, api.args, api.callers].every(Array.isArray);
  const isEvent = (event: unknown): boolean => isRecord(event) && Array.isArray(event.listeners);
  const { apis, events = [], schemas } = value;
  if (
    !Array.isArray(apis) ||
    !apis.every(isApi) ||
    !Array.isArray(events) ||
    !events.every(isEvent) ||
    !isRecord(schemas)
  )
    throw new BootError(`${name} is damaged. Write it again with: framex contract --out ${name}`);
  return value as unknown as Contract;
}
