import type { SchemaType, ValueType } from '#schema';

export const ApiType = {
  /** A route, called by its path. */
  HTTP: 'http',
  /** No route: called as `<plugin>.<Class>.<method>`. */
  FUNC: 'func',
  /** Both. */
  ALL: 'all',
} as const;
export type ApiType = (typeof ApiType)[keyof typeof ApiType];

export const HTTP_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'] as const;
export type HttpMethod = (typeof HTTP_METHODS)[number];

export interface CacheOptions {
  /** Seconds, or -1 for ever. Default: `cache.ttl`. */
  ttl?: number;
  /** Stands for the arguments in the key. All else that tells callers apart counts too. Default: all the arguments. */
  keyBuilder?: (args: Record<string, unknown>) => string;
}

export interface RequestOptions {
  /** Default: `['GET']`. */
  methods?: readonly HttpMethod[];
  /** Default: `HTTP` with a path, else `FUNC`. */
  callType?: ApiType;
  /** Sends what the handler yields as server-sent events. */
  stream?: boolean;
  /** Sends the result with no envelope. */
  rawResponse?: boolean;
  /** With `false` the path gets no `/api/v1`, and replies no envelope. */
  apiPrefix?: boolean;
  /** With 2, the path is below `/api/v2`. Default: 1. */
  version?: number;
  /** Default: the plugin's name. */
  tags?: readonly string[];
  summary?: string;
  /** The result's type, for the docs, the contract and generated types. A schema parses the result. What a class does not declare is left out. */
  returns?: ValueType | SchemaType;
  /** Seconds until the caller gets 504. Default: the unit's. */
  timeout?: number;
  /** In a cluster, how often a call is sent again if its replica is lost. Only for work that may run twice. Default: the unit's, or 0. */
  retries?: number;
  /** Keeps the replies of a GET or POST route, if `cache.enabled` is set. */
  cache?: CacheOptions | boolean;
}
