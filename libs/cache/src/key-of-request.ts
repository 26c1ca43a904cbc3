import { Stream } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { inspect } from 'node:util';
import type { Request } from 'express';
import { isRecord, sha256 } from '#common';
import { type Args, isPiped, type LocalApi } from '#core';
import { toPlainInput } from '#schema';

/** Headers that differ with every request or connection, and say nothing of what is asked or by whom. */
const INCIDENTAL = [
  /^(connection|keep-alive|te|expect|content-length|transfer-encoding|priority)$/,
  /^(x-)?(request|correlation)-id$|^x-request-start$|^cf-ray$|^x-framex-(cache|timeout)$/,
  /^(traceparent|tracestate|sentry-trace|b3|x-b3-.*|x-amzn-trace-id|x-cloud-trace-context|uber-trace-id)$/,
];

/** Headers that describe the client's software. They count only for a handler that can read them. */
const OF_SOFTWARE =
  /^(user-agent|sec-ch-ua.*|sec-fetch-.*|accept-encoding|cache-control|pragma|if-none-match|if-modified-since|upgrade-insecure-requests)$/;

export interface KeyedRequest {
  readonly api: LocalApi;
  readonly request: Request & { user?: unknown; rawBody?: Buffer };
  readonly args: Args;
  /** The handler's parameters as Nest read them. */
  readonly values: readonly unknown[];
  /** The names of `cache.ignore_headers`, in lower case. */
  readonly ignored: ReadonlySet<string>;
}

/** A digest of all in a request that may change its reply, and of `context`. */
export function keyOfRequest(keyed: KeyedRequest, context: unknown[]): string {
  const { api, request, values, ignored } = keyed;
  const { socket, url, rawBody, ip } = request;
  const ofNest = values
    .filter((_, index) => api.handler.parameters[index] === 'nest')
    .map(readValue);
  const readsAll = ofNest.some(({ mayReadRequest }) => mayReadRequest);
  const headers = Object.entries(request.headers)
    .filter(([name]) => !ignored.has(name) && !INCIDENTAL.some((kind) => kind.test(name)))
    .filter(([name]) => readsAll || !OF_SOFTWARE.test(name))
    .sort();
  const parts = [
    context,
    request.method,
    api.description.id,
    headers,
    request.user,
    socket instanceof TLSSocket && socket.getPeerX509Certificate()?.fingerprint256,
    inputOf(keyed),
    ofNest.map(({ json }) => json),
    readsAll && [url, rawBody?.toString('base64') ?? request.body, ip],
  ];
  return sha256(JSON.stringify(parts, spellOut));
}

/** A value that Nest has filled in. Through the request, a function or an instance, a handler may read more than JSON shows. */
function readValue(value: unknown): { json?: string; mayReadRequest: boolean } {
  let mayReadRequest =
    typeof value === 'object' && !!value && !isRecord(value) && !Array.isArray(value);
  try {
    const json = JSON.stringify(value, (key, item: unknown) => {
      if (!(item instanceof Stream) && typeof item !== 'function') return spellOut(key, item);
      mayReadRequest = true;
      return undefined;
    });
    return { json, mayReadRequest };
  } catch {
    return { mayReadRequest: true }; // It contains itself, as a database's client does.
  }
}

/** The arguments, and also what they leave out of the path, the query and the body. Middleware may take a tenant from there. */
function inputOf({ api: { handler, description }, request, args }: KeyedRequest): unknown[] {
  const query = new URLSearchParams(/\?(.*)/.exec(request.url)?.[1]);
  query.sort();
  const options = handler.declaration.options?.cache;
  if (typeof options !== 'object' || !options.keyBuilder) {
    // A pipe may give an entity, whose fields can refer to what JSON cannot carry.
    const piped = handler.parameters.filter(isPiped).map(({ name }) => name);
    const bound = Object.entries(args).map(([name, value]) => [
      name,
      piped.includes(name) ? toPlainInput(value, 'hooks') : value,
    ]);
    return [bound, request.params, [...query], request.body];
  }

  const inQuery = description.args.filter((each) => each.in === 'query').map(({ name }) => name);
  const model = description.args.find((each) => each.in === 'body');
  return [
    options.keyBuilder(args),
    fieldsBeside(request.params, args),
    [...query].filter(([name]) => !inQuery.includes(name.replace(/\[.*/, ''))),
    model ? fieldsBeside(request.body, args[model.name]) : request.body,
  ];
}

function fieldsBeside(given: unknown, bound: unknown): unknown {
  return (
    isRecord(given) &&
    Object.entries(given).filter(([name]) => !Object.hasOwn(Object(bound) as object, name))
  );
}

/** `@Transform` may make a Set, a Map or a BigInt, which JSON would leave empty or refuse. */
function spellOut(_: string, value: unknown): unknown {
  if (value instanceof Set || value instanceof Map) return [...value];
  const isOpaque =
    typeof value === 'object' && value !== null && !isRecord(value) && !Object.keys(value).length;
  return isOpaque || typeof value === 'bigint' ? inspect(value) : value;
}
