import type { IncomingMessage, ServerResponse } from 'node:http';
import type { SchemaMap, UntypedParts } from '#schema';
import type { Call } from '../call/call.js';
import type { Unit } from '../call/unit.js';
import type { ApiDescription, Args, Origin, PluginDescription } from './api-description.js';

/**
 * Where input comes from, if not from a call by name. Over `http` Nest's pipes have run, as they
 * have for a `form`, whose fields are text. What `hooks` changed was bound before.
 */
export type InputSource = 'http' | 'form' | 'hooks';

export interface Api {
  readonly description: ApiDescription;
  readonly origin: Origin;
  /** What the description's references point to. */
  readonly schemas: SchemaMap;
  /** Whose limits apply in this process. */
  readonly unit?: Unit;
  /** The call that made it. While that has a place in the unit, this API's calls share it. */
  readonly lender?: Call;
  /** Seconds. */
  readonly timeout?: number;
  /** How often a caller in another process may send a call again. */
  readonly retries?: number;
  /** For whoever copies arguments before they are bound. */
  readonly untyped?: UntypedParts;
  /** Checks and converts input. `method` is that of the request, if it comes from one. */
  readonly bind: (
    input: Readonly<Args>,
    source?: InputSource,
    method?: string,
  ) => Args | Promise<Args>;
  /** Where `bind` leaves the checks to another process: has that make them, and run nothing. Gives their `Acceptance`. */
  check?(args: Args, call: Call): Promise<unknown>;
  handle(args: Args, call: Call): unknown;
  /** Passes an HTTP request on as bytes to where the API runs. */
  relay?(request: IncomingMessage, response: ServerResponse, call: Call): Promise<void>;
}

/** A part of an OpenAPI 3.1 document whose references stay within it. */
export interface DocumentFragment {
  readonly paths: Record<string, Record<string, Record<string, unknown>>>;
  readonly components: Record<string, Record<string, unknown>>;
  /** Schemas as Swagger alone describes them. Two fragments that agree on one mean the same class. */
  readonly fingerprints?: Record<string, string>;
  readonly tags?: { name: string; description?: string }[];
}

/** A plugin, an upstream or the mocks: APIs that come and go together. */
export interface ApiSource {
  readonly key: string;
  readonly origin: Origin;
  /** How messages name it. */
  readonly owner: string;
  readonly apis: readonly Api[];
  /** Orders the sources of one origin, lowest first. */
  readonly rank?: number;
  readonly plugin?: PluginDescription;
  /** A local plugin has none: its document is made when asked for. */
  readonly document?: DocumentFragment;
}
