import type {
  IncomingHttpHeaders,
  IncomingMessage,
  OutgoingHttpHeaders,
  ServerResponse,
} from 'node:http';
import type { Readable } from 'node:stream';
import type { Call } from '../call/call.js';
import type { CallContext } from '../call/call-context.js';
import type { Api, ApiSource, DocumentFragment } from '../registry/api.js';

export interface InjectedRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly remoteAddress?: string;
  readonly encrypted?: boolean;
  /** Who the client is, by the word of the proxies that the ingress trusts. */
  readonly client?: { ip?: string; ips: string[]; protocol: string; host: string };
  /** The id of the only API that it may reach, whatever its path has been filled with. */
  readonly api?: string;
  /** What `request.user` starts as. */
  readonly user?: unknown;
  /** Its `Authorization` is a token that the gate has taken for this service. */
  readonly hasOurToken?: boolean;
  /** Set if an ingress has let it in, counted it and logged it already. */
  readonly relayed?: { readonly context: CallContext };
}

/** Where the reply to an injected request goes. */
export interface ReplySink {
  /** `error` is what the request has failed with, if FrameX knows. */
  head(status: number, headers: OutgoingHttpHeaders, error?: unknown): void;
  /** Returns a promise if the writer should wait. */
  write(chunk: Buffer): Promise<void> | undefined;
  end(): void;
  /** The reply broke off. */
  fail(error: Error): void;
}

/** A WebSocket handshake that the gate has let in. Its socket is the request's. */
export interface Upgrade {
  readonly request: IncomingMessage;
  readonly head: Buffer;
  /** Call it before writing to the socket. Until then, a failure is answered in HTTP. */
  readonly accept: () => void;
  /** Tells when the service begins to shut down. Returns a function that removes the listener. */
  readonly onDrain: (listener: () => void) => () => void;
}

export interface WebSocketRoutes {
  /** What each connection counts as a call of. Its `relay` takes the polls. */
  readonly api: Api;
  readonly patterns: readonly string[];
  relayAt(path: string): ((upgrade: Upgrade, call: Call) => Promise<void>) | undefined;
  /** Whether a Socket.IO client may poll this path before it upgrades. */
  takesPolls(path: string): boolean;
}

/** On a request whose client waits for `100 Continue`: sends that, once. */
export const INVITE_BODY = Symbol('framex.inviteBody');
export type Inviting = IncomingMessage & { [INVITE_BODY]?: () => void };

/** On a request that is to be relayed, if middleware has read from it: its whole body, from the start. */
export const KEPT_BODY = Symbol('framex.keptBody');

export function bodyOf(request: IncomingMessage & { [KEPT_BODY]?: Readable }): Readable {
  return request[KEPT_BODY] ?? request;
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
  /** Runs a request through the whole pipeline with no socket. The function returned aborts it, by default as a client that leaves does. */
  inject(
    request: InjectedRequest,
    body: Readable | undefined,
    sink: ReplySink,
  ): (reason?: Error) => void;
  addWebSockets(routes: WebSocketRoutes): void;
  /** A page takes GET and HEAD, and is open to whoever the auth rules let in. */
  addPage(path: string, handler: PageHandler): void;
  /** An endpoint comes after all the app's middleware. It reads its body with {@link bodyOf}. */
  addEndpoint(path: string, methods: readonly string[], handler: PageHandler): void;
  /** Does the work if the app's global guards and interceptors let the request pass. If not, Nest answers it. */
  afterGuards(request: IncomingMessage, response: ServerResponse, work: () => void): void;
  /** The path of every route and page, the host's included. */
  paths(): string[];
  describe(source: ApiSource): Promise<DocumentFragment>;
}
export const HTTP_SURFACE = Symbol('framex.httpSurface');
