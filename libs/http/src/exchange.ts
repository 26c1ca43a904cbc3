import type { IncomingMessage } from 'node:http';
import type { Api, Call, InjectedRequest, PathAlias } from '#core';
import type { Rounded } from './body/parse-json.js';

export interface RouteMatch {
  readonly api: Api;
  /** `METHOD template`, under which Nest's handler for it is kept. */
  readonly key: string;
  readonly params: Record<string, string>;
  readonly alias?: PathAlias;
  /** That of a plugin's controller. */
  readonly template?: string;
  /** It is for a plugin's controller at a URL of the app's, so Nest alone reads and answers it. */
  readonly atRoot?: boolean;
  /** It is a poll of Socket.IO's. Like the WebSocket that it stands for, it takes no place and has no deadline. */
  readonly isPoll?: boolean;
}

/** What FrameX knows of one request. */
export interface Exchange {
  readonly call: Call;
  readonly match?: RouteMatch;
  /** What was matched, before any middleware could rewrite it. */
  readonly path: string;
  /** For a WebSocket's handshake: joins it to its upstream. */
  readonly upgrade?: (call: Call) => Promise<void>;
  /** The request has entered the Nest pipeline of a plugin's route. */
  routed?: boolean;
  /** The handler, or a decorator such as `@Redirect`, writes the reply. */
  repliesItself?: boolean;
  rounded?: Rounded;
  /** For a form, where a parser of the app's has `verify`: whether one has checked it, or only checks JSON. */
  isFormVerified?: boolean;
  /** Its API has a call for it. */
  isDispatched?: boolean;
  /** That call, which may outlast the request's. */
  served?: Call;
  /** What the call gave, before any interceptor. */
  result?: unknown;
  /** What the request failed with. */
  error?: unknown;
}

const EXCHANGE = Symbol('framex.exchange');
const CALL = Symbol('framex.call');
const INJECTED = Symbol('framex.injected');

type Marked = IncomingMessage & {
  [EXCHANGE]?: Exchange;
  [CALL]?: Call;
  [INJECTED]?: InjectedRequest;
};

export function exchangeOf(request: Marked): Exchange | undefined {
  return request[EXCHANGE];
}

export function setExchange(request: Marked, exchange: Exchange): void {
  request[EXCHANGE] = exchange;
}

/** The call that a controller's code runs for. A request of the host's has one too, and no exchange. */
export function callOf(request: Marked): Call | undefined {
  return request[CALL];
}

export function setCallOf(request: Marked, call: Call): void {
  request[CALL] = call;
}

export function injectionOf(request: Marked): InjectedRequest | undefined {
  return request[INJECTED];
}

export function setInjection(request: Marked, injected: InjectedRequest): void {
  request[INJECTED] = injected;
}
