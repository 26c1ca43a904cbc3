import { pascalCase } from '#common';
import type { JsonSchema } from '#schema';
import { matchesPattern } from './path-template.js';
import type { Trigger } from './trigger.js';

export type Args = Record<string, unknown>;

/** Where an argument goes in an HTTP request. `args` is for an API with no route. */
export type ArgumentPlace =
  'path' | 'query' | 'header' | 'cookie' | 'body' | 'form' | 'file' | 'args';

export interface ArgumentDescription {
  readonly name: string;
  /** Its name in the request, where two arguments share one and `name` had to differ. */
  readonly key?: string;
  readonly in: ArgumentPlace;
  readonly required: boolean;
  readonly schema: JsonSchema;
  readonly description?: string;
  /** The command line takes it as a bare word. */
  readonly positional?: boolean;
  /** Nest's `Parse…Pipe`s read it. */
  readonly piped?: boolean;
  /** How an upstream reads it. With none, a list repeats the name and an object is JSON. */
  readonly spelling?: Spelling;
}

/** OpenAPI's rules for writing a value as text. */
export interface Spelling {
  /** With none, an object is JSON. */
  readonly style?: string;
  readonly explode: boolean;
  /** What joins the items of a value that is not exploded. */
  readonly separator: string;
  /** The JSON types that it may have. Empty if the document does not say. */
  readonly types: readonly string[];
  /** It is written in this media type, and not in a style. */
  readonly mediaType?: string;
  /** FastAPI reads lists in headers, and text in cookies, in ways of its own. */
  readonly fastApi?: boolean;
}

export interface RouteDescription {
  readonly methods: readonly string[];
  /** A template, as the OpenAPI document spells it. */
  readonly path: string;
  /** The status of a success, where it is not 200. */
  readonly status?: number;
  /** Replies carry no envelope. */
  readonly raw: boolean;
  /** The content type of the request's body, where it is not JSON. */
  readonly consumes?: string;
  /** The fields of a multipart form that an upstream takes in place of its JSON. */
  readonly form?: readonly ArgumentDescription[];
  /** The content type that the handler's decorators give its reply. */
  readonly produces?: string;
  /** It takes one upload or several, by Nest's `@UploadedFile` or `@UploadedFiles`. */
  readonly upload?: 'file' | 'files';
  /** It takes the body's bytes, by Nest's `@RawBody`. */
  readonly rawBody?: boolean;
  /** Its last parameter takes the rest of the path, with any slashes. */
  readonly wildcard?: boolean;
  /** Its form may have fields that are not listed. */
  readonly openForm?: boolean;
  /** For calls by name alone. */
  readonly unexposed?: boolean;
}

/** An API as plain data. Documents, tools, types, contracts and the cluster all work from this. */
export interface ApiDescription {
  /** Unique in the service: `METHOD path` for a route, else the function's name. */
  readonly id: string;
  readonly plugin: string;
  /** The plugin that added it to `plugin` through `extends`. */
  readonly extension?: string;
  /** `<plugin>.<Class>`, whose limits apply. */
  readonly unit?: string;
  /** `<plugin>.<Class>.<method>`, if it can be called by that name. */
  readonly name?: string;
  /** A function's path: a second name, which any route or other API of that name beats. */
  readonly alias?: string;
  readonly route?: RouteDescription;
  readonly trigger?: Trigger;
  /**
   * With a trigger, the handler's name, which is the same after a restart: `<plugin>.<Class>.<method>`,
   * or `<plugin>.on(<topic>)` for a listener of `bus.on`.
   */
  readonly handlerName?: string;
  readonly args: readonly ArgumentDescription[];
  /** The result; for a stream, an event's data. */
  readonly returns?: JsonSchema;
  /** A schema parses the result, and wants one. Otherwise `returns` only describes what is usual. */
  readonly isResultSure?: boolean;
  readonly stream: boolean;
  readonly summary?: string;
  readonly tags?: readonly string[];
  /** The service that it is proxied from, if it is. */
  readonly upstream?: string;
  /** Why it works over HTTP alone, if so. */
  readonly httpOnly?: string;
}

export interface PluginDescription {
  readonly name: string;
  readonly version: string;
  readonly description?: string;
  readonly author?: string;
  readonly url?: string;
  readonly extends?: string;
  readonly readme?: string;
  readonly requires: readonly string[];
  readonly optional: readonly string[];
  /** Its topics, if it declares them. */
  readonly emits?: readonly string[];
  /** The plugins whose modules it imports, if any. */
  readonly imports?: readonly string[];
}

/** In order of precedence. */
export const ORIGINS = ['mock', 'local', 'cluster', 'upstream'] as const;
export type Origin = (typeof ORIGINS)[number];

/** Every name that calls an API. The first is the shortest. */
export function namesOf({ name, alias, route, trigger }: ApiDescription): string[] {
  if (trigger) return [];
  return [
    ...(route ? [route.path, ...route.methods.map((method) => `${method} ${route.path}`)] : []),
    ...(name ? [name] : []),
    ...(alias ? [alias] : []),
  ];
}

/** What the names of an API's nameless schemas begin with: `GetNotesById` for `GET /api/v1/notes/{id}`. */
export function schemaPrefixOf(id: string): string {
  return pascalCase(
    id
      .replace(/^([A-Z]+) (\/api\/v1\/)?/, (_, method: string) => `${method.toLowerCase()} `)
      .replaceAll('{', ' by '),
  );
}

/** Whether any name of an API fits a pattern, such as a hook's target. A pattern of paths takes no function along. */
export function matchesApi(pattern: string, description: ApiDescription): boolean {
  return namesOf(description).some((name) =>
    name === description.alias ? pattern === name : matchesPattern(pattern, name),
  );
}

/** Such a request changes nothing, so it may be stopped halfway, or sent again. */
export function isReadingMethod(method: string | undefined): boolean {
  return method === 'GET' || method === 'HEAD';
}

/** Whether an API may change something. A stream and a route for GET alone are taken not to. */
export function mayWrite({ stream, route }: ApiDescription): boolean {
  return !stream && !route?.methods.every(isReadingMethod);
}

/** The plugin whose code an API is: for one that an extension added, the extension. */
export function ownerOf({ extension, plugin }: ApiDescription): string {
  return extension ?? plugin;
}
