import { isRecord } from '#common';
import type { Args, ArgumentDescription, RouteDescription } from '#core';
import { toJson } from '#schema';
import { contentOf, pairsOf, refuse, textOf } from './spell-argument.js';

export interface Content {
  readonly type: string;
  readonly body: Buffer;
}

const MODEL: ArgumentDescription = { name: 'model', in: 'body', required: false, schema: {} };
const JSON_TYPE = /^[^;]*[/+]json\s*(;|$)/;
const JSON_LINES = /ndjson|jsonl/;

/** Whether an API's request has a place for an argument that it does not list. */
export function takesUnlisted(route: RouteDescription | undefined, name: string): boolean {
  return (
    name === MODEL.name ||
    route?.openForm === true ||
    route?.form?.some((field) => field.name === name) === true
  );
}

/** Django REST describes a file's field by what it replies with, a URL. */
export function mayBeFile({ in: place, schema }: ArgumentDescription): boolean {
  return place === 'file' || (schema.items ?? schema).format === 'uri';
}

function isFileFor(argument: ArgumentDescription, value: unknown): boolean {
  const isFile = (each: unknown): boolean =>
    Buffer.isBuffer(each) || (isRecord(each) && 'content' in each);
  return mayBeFile(argument) && [value].flat().some(isFile);
}

/** The arguments of the form that a route takes beside JSON, if a call needs that: it has a file, or gives the fields one by one. */
export function formFor(
  route: RouteDescription | undefined,
  declared: readonly ArgumentDescription[],
  args: Args,
): ArgumentDescription[] | undefined {
  const fields = route?.form?.filter(({ name }) => !declared.some((each) => each.name === name));
  const { model } = args;
  const isNeeded = fields?.some((field) =>
    isRecord(model)
      ? isFileFor(field, args[field.name] ?? model[field.name])
      : model === undefined && field.name in args,
  );
  return isNeeded
    ? [...declared.filter((argument) => argument.in !== 'body'), ...(fields ?? [])]
    : undefined;
}

export async function encodeBody(
  route: RouteDescription | undefined,
  declared: readonly ArgumentDescription[],
  args: Args,
): Promise<Content | undefined> {
  const { consumes = 'application/json' } = route ?? {};
  const form = formFor(route, declared, args);
  if (route && form)
    return encodeBody({ ...route, consumes: 'multipart/form-data', form: undefined }, form, args);
  const unlisted = Object.entries(args).filter(
    ([name]) => takesUnlisted(route, name) && !declared.some((argument) => argument.name === name),
  );
  const model = unlisted.find(([name]) => name === MODEL.name)?.[1];
  const whole = declared.find((argument) => argument.in === 'body');
  if (whole || !/^(multipart\/|application\/x-www-form-urlencoded)/.test(consumes)) {
    const value = whole ? args[whole.name] : model;
    return value === undefined || (value === null && !whole?.required)
      ? undefined
      : { type: consumes, body: bytesOf(whole ?? MODEL, consumes, value) };
  }

  // A form's fields may also come together, as `model`.
  const fields = declared.filter((argument) => argument.in === 'form' || argument.in === 'file');
  const given = {
    ...Object.fromEntries(
      unlisted.filter(([name, value]) => name !== MODEL.name || !isRecord(value)),
    ),
    ...(isRecord(model) ? model : {}),
    ...Object.fromEntries(
      Object.entries(args).filter(([name]) => fields.some((field) => field.name === name)),
    ),
  };
  const parts = [...new Set([...fields.map(({ name }) => name), ...Object.keys(given)])]
    .filter((name) => Object.hasOwn(given, name) && given[name] !== null)
    .map((name): [ArgumentDescription, unknown] => [
      fields.find((field) => field.name === name) ?? {
        name,
        in: Buffer.isBuffer(given[name]) ? 'file' : 'form',
        required: false,
        schema: {},
      },
      given[name],
    ]);
  if (!parts.length) return undefined;
  if (consumes.startsWith('multipart/')) return encodeMultipart(parts);
  const pairs = new URLSearchParams(parts.flatMap(([argument, value]) => pairsOf(argument, value)));
  return { type: 'application/x-www-form-urlencoded', body: Buffer.from(pairs.toString()) };
}

function bytesOf(argument: ArgumentDescription, type: string, value: unknown): Buffer {
  if (
    Buffer.isBuffer(value) &&
    !(
      JSON_TYPE.test(type) &&
      argument.schema.type === 'string' &&
      argument.schema.format !== 'binary'
    )
  )
    return value;
  if (JSON_TYPE.test(type)) return Buffer.from(toJson(value));
  if (typeof value !== 'object') return Buffer.from(textOf(value));
  if (JSON_LINES.test(type))
    return Buffer.from(
      [value]
        .flat()
        .map((line) => `${toJson(line)}\n`)
        .join(''),
    );
  // JSON is YAML too, and any bytes are an octet stream.
  if (/json|yaml|octet-stream/.test(type)) return Buffer.from(toJson(value));
  return refuse(argument, 'type', `Input should be text or a Buffer: the upstream takes ${type}`);
}

async function encodeMultipart(parts: [ArgumentDescription, unknown][]): Promise<Content> {
  const form = new FormData();
  // A file with no name is a field that has a content type, and whose line ends stay as they are.
  const typed = (content: string | Buffer, type: string): File => new File([content], '', { type });
  for (const [argument, value] of parts) {
    const { name, spelling } = argument;
    if (argument.in === 'file' || isFileFor(argument, value))
      for (const file of [value].flat()) form.append(name, fileOf(argument, file));
    else if (Buffer.isBuffer(value))
      form.append(name, typed(value, spelling?.mediaType ?? 'text/plain; charset=utf-8'));
    else if (spelling?.mediaType)
      form.append(name, typed(contentOf(argument, value), spelling.mediaType));
    else {
      const isJson = spelling && !spelling.style && [value].flat().some(isRecord);
      for (const [key, text] of pairsOf(argument, value))
        form.append(
          key,
          isJson
            ? typed(text, 'application/json')
            : /[\r\n]/.test(text)
              ? typed(text, 'text/plain; charset=utf-8')
              : text,
        );
    }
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
    contentType = argument.spelling?.mediaType ?? 'application/octet-stream',
  } = isRecord(value) ? value : { content: value };
  if (typeof content !== 'string' && !Buffer.isBuffer(content))
    refuse(
      argument,
      'file_type',
      'Input should be a Buffer, or { content, filename, contentType }',
    );
  return new File([content], String(filename), { type: String(contentType) });
}
