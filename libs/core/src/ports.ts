import type {
  IncomingHttpHeaders,
  IncomingMessage,
  OutgoingHttpHeaders,
  ServerResponse,
} from 'node:http';
import type { Readable } from 'node:stream';
import type { Call, CallContext } from './call/call.js';
import type { ApiSource, DocumentFragment } from './registry/api.js';

// What the libs of the middle floor offer each other. A token's value is `undefined` while its
// feature is off.

/** What this process does in the service. */
export interface Role {
  readonly mode: 'local' | 'cluster';
  /** Serves the port. In a cluster, workers and replicas do not. */
  readonly ingress: boolean;
  /** An ingress that runs each plugin in processes of its own. */
  readonly supervises: boolean;
  /** The plugin that an ingress started this process for. */
  readonly replicaOf?: string;
  /** Only reads the registry: starts no plugin and opens no port. */
  readonly inspecting: boolean;
  /** Makes a call or two and exits: runs no timers. */
  readonly transient: boolean;
  /** Whether a plugin runs in this process. */
  hosts(plugin: { name: string; extends?: string }): boolean;
}
export const ROLE = Symbol('framex.role');

/** Stands in front of everything on the port. */
export interface AccessGate {
  /** Calls `next` to let the request in or with the refusal, or answers it itself. */
  check(request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void): void;
  /** Whether a route needs a key. */
  protects(path: string): boolean;
}
export const ACCESS_GATE = Symbol('framex.accessGate');

/** Every URL that carries the OpenAPI document or shows it. */
export const DOCS_PATHS = {
  swagger: '/docs',
  redoc: '/redoc',
  document: '/api/v1/openapi.json',
} as const;
/** The scripts and styles of those pages. */
export const DOCS_ASSETS = '/docs-assets';
export const HEALTH_PATHS = ['/health', '/ping', '/ready'] as const;

export interface InjectedRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly remoteAddress?: string;
  readonly encrypted?: boolean;
  /** The id of the only API that it may reach, whatever its path has been filled with. */
  readonly api?: string;
  /** Set if an ingress has let it in, counted it and logged it already. */
  readonly relayed?: { readonly context: CallContext; readonly user?: unknown };
}

/** Where the reply to an injected request goes. */
export interface ReplySink {
  head(status: number, headers: OutgoingHttpHeaders): void;
  /** Returns a promise if the writer should wait. */
  write(chunk: Buffer): Promise<void> | undefined;
  end(): void;
  /** The reply broke off. */
  fail(error: Error): void;
}

export type PageHandler = (
  request: IncomingMessage,
  response: ServerResponse,
) => void | Promise<void>;

/** The HTTP side, for libs that know nothing of Express. */
export interface HttpSurface {
  /** The app serves HTTP, and `setupFramex` has not run. */
  readonly needsSetup: boolean;
  /** Whether a page of the framework or a controller of the app has this route. */
  reserves(method: string, path: string): boolean;
  /** Runs a request through the whole pipeline with no socket. The function returned aborts it. */
  inject(request: InjectedRequest, body: Readable | undefined, sink: ReplySink): () => void;
  addPage(path: string, handler: PageHandler): void;
  /** The path of every route and page, the host's included. */
  paths(): string[];
  describe(source: ApiSource): Promise<DocumentFragment>;
}
export const HTTP_SURFACE = Symbol('framex.httpSurface');

/** Hears of each request once it is answered. */
export type RequestObserver = (entry: {
  method: string;
  path: string;
  status: number;
  milliseconds: number;
  call: Call;
  error?: unknown;
}) => void;
export const REQUEST_OBSERVERS = Symbol('framex.requestObservers');

/** Runs a function of `remote()` somewhere else. */
export interface TaskRunner {
  run(task: unknown, call: Call | undefined): Promise<unknown>;
}

/** Versioned bytes under ASCII keys: all that the store needs of LMDB or JetStream. */
export interface StoreBackend {
  read(key: string): Promise<{ bytes: Uint8Array; revision: number } | undefined>;
  /** Writes, or with no bytes deletes, unless the key has changed. `revision` 0 means absent. */
  swap(key: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean>;
  /** The keys of the form `<space>.*`, or with no space all of that form. */
  keys(space?: string): Promise<string[]>;
  close(): Promise<void>;
}

export interface MemberInfo {
  readonly id: string;
  readonly role: 'ingress' | 'replica' | 'worker';
  readonly host: string;
  readonly pid: number;
  readonly state: 'starting' | 'serving' | 'draining' | 'lost';
  /** Versions by name. */
  readonly plugins: Record<string, string>;
  /** Of those, the ones that failed to start. */
  readonly failed: string[];
}

/** The other processes of the service. */
export interface Cluster {
  readonly members: MemberInfo[];
  /** None with a private broker: that cluster is one machine, whose processes share its LMDB. */
  readonly store?: StoreBackend;
  /** Sends a question to every live member, this one too, and returns the answers by member id. */
  ask(topic: string, payload: unknown, seconds: number): Promise<Map<string, unknown>>;
  answer(topic: string, handler: (payload: unknown) => unknown): void;
  /** Takes a share of the jobs that any member submits to a queue. Call it before the app serves. */
  work(queue: string, handler: (job: unknown, call: Call) => unknown): void;
  /** `plugin` is the one whose replicas work the queue. */
  submit(queue: string, plugin: string, job: unknown, call: Call): Promise<unknown>;
  /** Runs the work unless another member took this tick or is still busy with an earlier one. */
  once(name: string, tick: number, work: () => Promise<void>): Promise<void>;
}
export const CLUSTER = Symbol('framex.cluster');

/** Remembers which plugins were disabled at run time. */
export interface PluginChoices {
  load(): Promise<string[]>;
  save(plugin: string, disabled: boolean): Promise<void>;
}
export const PLUGIN_CHOICES = Symbol('framex.pluginChoices');

export interface UpstreamState {
  readonly url: string;
  readonly healthy: boolean;
  readonly operations: number;
  readonly problem?: string;
}

/** Offered by the proxy plugin under this id: `() => UpstreamState[]`. */
export const UPSTREAM_STATES_API = 'framework:proxy.upstreams';
