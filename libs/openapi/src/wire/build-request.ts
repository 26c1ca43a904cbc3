import { isRecord } from '#config';
import {
  type ApiDescription,
  type Args,
  type ArgumentDescription,
  fillTemplate,
  invalidInput,
} from '#core';

export interface OutgoingRequest {
  readonly method: string;
  readonly path: string;
  /** With its `?`, or empty. */
  readonly query: string;
  readonly headers: Record<string, string>;
  readonly body?: Buffer;
}

function refuse({ name, in: place }: ArgumentDescription, type: string, msg: string): never {
  throw invalidInput([{ type, loc: [place, name], msg }]);
}

function textOf(value: unknown): string {
  return typeof value === 'string' || Buffer.isBuffer(value)
    ? value.toString()
    : JSON.stringify(value);
}

function pairsOf(argument: ArgumentDescription, value: unknown): [string, string][] {
  const { key: name = argument.name, separator, deepObject, schema } = argument;
  const isScalar = ['string', 'number', 'integer', 'boolean'].includes(String(schema.type));
  if (isScalar && typeof value === 'object' && !Buffer.isBuffer(value))
    refuse(argument, 'type', `Input should be a valid ${String(schema.type)}`);
  if (Array.isArray(value))
    return separator
      ? [[name, value.map(textOf).join(separator)]]
      : value.map((item) => [name, textOf(item)]);
  if (!isRecord(value) || deepObject === undefined) return [[name, textOf(value)]];
  return Object.entries(value).map(([key, item]) => [
    deepObject ? `${name}[${key}]` : key,
    textOf(item),
  ]);
}

/** Places plain arguments in an HTTP request, as an API's description says. */
export async function buildRequest(
  { route, args: declared }: ApiDescription,
  args: Args,
): Promise<OutgoingRequest> {
  const given = declared.filter(({ name }) => Object.hasOwn(args, name) && args[name] !== null);
  const at = (...places: string[]): ArgumentDescription[] =>
    given.filter((argument) => places.includes(argument.in));
  const pairs = (place: string): [string, string][] =>
    at(place).flatMap((argument) => pairsOf(argument, args[argument.name]));
  const encode = (text: string): string => encodeURIComponent(Buffer.from(text).toString());

  const path = fillTemplate(
    (route?.path ?? '').replace(/\{[^}]*\}|[^!-~]+/gu, (part) =>
      part.startsWith('{') ? part : encode(part),
    ),
    (name) => {
      const text = pairs('path')
        .filter(([key]) => key === name)
        .map(([, value]) => value)
        .join(',');
      return /^\.{0,2}$/.test(text)
        ? refuse(
            { name, in: 'path', required: true, schema: {} },
            'path_segment',
            'Input should be one path segment',
          )
        : encode(text);
    },
  );
  const query = pairs('query')
    .map((pair) => pair.map(encode).join('='))
    .join('&');

  const headers: Record<string, string> = {};
  for (const argument of at('header')) {
    const text = pairsOf(argument, args[argument.name])
      .map(([, value]) => value)
      .join(',');
    headers[(argument.key ?? argument.name).toLowerCase()] = /^[\t -~]*$/.test(text)
      ? text
      : refuse(argument, 'header_value', 'Input should be one line of ASCII text');
  }
  if (at('cookie').length)
    headers.cookie = pairs('cookie')
      .map(([name, value]) => `${name}=${encode(value)}`)
      .join('; ');

  const content = await encodeBody(route?.consumes, at('body', 'form', 'file'), args);
  if (content)
    Object.assign(headers, {
      'content-type': content.type,
      'content-length': String(content.body.length),
    });
  return {
    method: route?.methods[0] ?? 'GET',
    path,
    query: query && `?${query}`,
    headers,
    body: content?.body,
  };
}

async function encodeBody(
  consumes: string | undefined,
  parts: ArgumentDescription[],
  args: Args,
): Promise<{ type: string; body: Buffer } | undefined> {
  const [first] = parts;
  if (!first) return undefined;
  if (first.in === 'body') {
    const value = args[first.name];
    const type = consumes ?? 'application/json';
    if (type.includes('json')) return { type, body: Buffer.from(JSON.stringify(value)) };
    return { type, body: Buffer.isBuffer(value) ? value : Buffer.from(textOf(value)) };
  }
  if (!consumes?.startsWith('multipart/')) {
    const fields = new URLSearchParams(
      parts.flatMap((argument) => pairsOf(argument, args[argument.name])),
    );
    return { type: 'application/x-www-form-urlencoded', body: Buffer.from(fields.toString()) };
  }

  const form = new FormData();
  for (const argument of parts) {
    if (argument.in === 'form')
      for (const [name, text] of pairsOf(argument, args[argument.name])) form.append(name, text);
    else
      for (const file of [args[argument.name]].flat())
        form.append(argument.name, fileOf(argument, file));
  }
  const encoded = new Response(form);
  return {
    type: encoded.headers.get('content-type') ?? '',
    body: Buffer.from(await encoded.arrayBuffer()),
  };
}

function fileOf(argument: ArgumentDescription, value: unknown): File {
  const {
    content,
    filename = argument.name,
    contentType = 'application/octet-stream',
  } = isRecord(value) ? value : { content: value };
  if (typeof content !== 'string' && !Buffer.isBuffer(content))
    refuse(
      argument,
      'file_type',
      'Input should be a Buffer, or { content, filename, contentType }',
    );
  return new File([content], String(filename), { type: String(contentType) });
}
