import { type IncomingHttpHeaders, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { parseEvents } from '#openapi';

export interface Options {
  method?: string;
  headers?: Record<string, string>;
  json?: unknown;
  body?: any;
  signal?: AbortSignal;
}

export type Client = ReturnType<typeof clientOf>;

export function clientOf(url: string) {
  const open = (path: string, { json, ...options }: Options = {}) =>
    fetch(url + path, {
      redirect: 'manual',
      duplex: 'half',
      method: json !== undefined || options.body !== undefined ? 'POST' : 'GET',
      ...options,
      ...(json !== undefined && {
        body: JSON.stringify(json),
        headers: { 'content-type': 'application/json', ...options.headers },
      }),
    });

  async function send(path: string, options?: Options) {
    const response = await open(path, options);
    const bytes = Buffer.from(await response.arrayBuffer());
    const type = response.headers.get('content-type') ?? '';
    const body = type.includes('json') && bytes.length ? JSON.parse(bytes.toString()) : undefined;
    return {
      status: response.status,
      headers: response.headers,
      type,
      bytes,
      text: bytes.toString(),
      body,
      data: body?.data,
    };
  }

  return {
    url,
    open,
    send,
    /** The envelope's data, which must be that of a success. */
    async data(path: string, options?: Options) {
      const { status, text, data } = await send(path, options);
      if (status >= 300) throw new Error(`${path} gave ${status}: ${text}`);
      return data;
    },
    async status(path: string, options?: Options) {
      return (await send(path, options)).status;
    },
    /** Events as they arrive. */
    async stream(path: string, options?: Options) {
      // Locked at once, since Node cancels an unlocked body when it collects its response.
      return parseEvents((await open(path, options)).body!.values());
    },
    /** Sends the path as it is written, which `fetch` would normalise. */
    raw(path: string, { method = 'GET', headers, body }: Options = {}) {
      return new Promise<{ status: number; text: string; headers: IncomingHttpHeaders }>(
        (resolve, reject) => {
          request(url, { path, method, headers }, (reply) => {
            buffer(reply).then(
              (bytes) =>
                resolve({
                  status: reply.statusCode!,
                  text: bytes.toString(),
                  headers: reply.headers,
                }),
              reject,
            );
          })
            .on('error', reject)
            .end(body);
        },
      );
    },
  };
}

export function formOf(fields: Record<string, string | File | File[]>) {
  const form = new FormData();
  for (const [name, value] of Object.entries(fields))
    for (const each of [value].flat()) form.append(name, each);
  return form;
}

export async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
