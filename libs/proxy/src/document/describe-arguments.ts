import { isRecord } from '#common';
import type { ArgumentDescription, ArgumentPlace, RouteDescription, Spelling } from '#core';
import { mayBeFile } from '#openapi';
import type { Node } from './references.js';

export const JSON_TYPE = /^[^;]*[/+]json\s*(;|$)|^\*\/\*/;
const FORM_TYPE = /^(multipart\/form-data|application\/x-www-form-urlencoded)/;
const SEPARATORS: Record<string, string> = { spaceDelimited: ' ', pipeDelimited: '|' };
const MAX_DEPTH = 6;

export interface Reader {
  readonly resolve: (value: unknown) => Node;
  readonly isFastApi: boolean;
}

export function record(value: unknown): Node {
  return isRecord(value) ? value : {};
}

/** A schema, and all that it is composed of by these keywords. */
function partsOf(
  schema: unknown,
  reader: Reader,
  keywords = ['allOf', 'anyOf', 'oneOf'],
  depth = 0,
): Node[] {
  const node = reader.resolve(schema);
  const inner =
    depth < MAX_DEPTH ? keywords.flatMap((keyword) => [node[keyword] ?? []].flat()) : [];
  return [node, ...inner.flatMap((each) => partsOf(each, reader, keywords, depth + 1))];
}

function typesOf(schema: unknown, reader: Reader): string[] {
  const types = partsOf(schema, reader).flatMap(
    ({ type, properties, additionalProperties, items }) =>
      [type ?? ((properties ?? additionalProperties) ? 'object' : items ? 'array' : [])]
        .flat()
        .map(String),
  );
  return types.every((type) => type === 'null') ? [] : [...new Set(types)];
}

function spellingOf(
  { style, explode, 'x-separator': separator }: Node,
  schema: unknown,
  reader: Reader,
  mediaType?: string,
): Spelling {
  // Pydantic's `Json` is text that holds JSON.
  const holdsJson = partsOf(schema, reader).some(
    ({ contentMediaType, format }) =>
      format === 'json-string' || JSON_TYPE.test(String(contentMediaType)),
  );
  return {
    style: style as string | undefined,
    explode: typeof explode === 'boolean' ? explode : style === 'form' || style === undefined,
    separator: typeof separator === 'string' ? separator : (SEPARATORS[String(style)] ?? ','),
    types: holdsJson ? [] : typesOf(schema, reader),
    mediaType: holdsJson ? 'application/json' : mediaType,
  };
}

export function describeParameter(parameter: Node, reader: Reader): ArgumentDescription {
  const { name, in: place, required, description } = parameter;
  const [mediaType, media] = Object.entries(record(parameter.content))[0] ?? [];
  const schema = record(parameter.schema ?? record(media).schema);
  const style = parameter.style ?? (place === 'path' || place === 'header' ? 'simple' : 'form');
  const spelling = spellingOf({ ...parameter, style }, schema, reader, mediaType);
  const isOwnWay = reader.isFastApi && (place === 'header' || place === 'cookie');
  return {
    name: String(name),
    in: place as ArgumentPlace,
    required: required === true,
    schema,
    description: typeof description === 'string' ? description : undefined,
    spelling: isOwnWay ? { ...spelling, explode: true, fastApi: true } : spelling,
  };
}

/** A JSON or binary body is the argument `model`. Each field of a form is an argument of its own. */
export function describeBody(
  { content, required }: Node,
  reader: Reader,
): Pick<RouteDescription, 'consumes' | 'openForm' | 'form'> & { args: ArgumentDescription[] } {
  const choices = Object.entries(record(content)).map(([type, media]) => ({
    type,
    schema: record(record(media).schema),
    fields: FORM_TYPE.test(type)
      ? describeFields(record(media), required === true, reader)
      : undefined,
  }));
  const forms = choices.filter(({ fields }) => fields);
  const withFiles = forms.find(
    ({ type, fields }) => type.startsWith('multipart/') && fields?.some(mayBeFile),
  );
  const choice =
    choices.find(({ type }) => JSON_TYPE.test(type)) ?? withFiles ?? forms[0] ?? choices[0];
  if (!choice) return { args: [] };
  const { type, schema, fields } = choice;
  if (fields) {
    const isOpen = partsOf(schema, reader).some(
      (part) => part.additionalProperties ?? part.patternProperties,
    );
    return { args: fields, consumes: type, openForm: !fields.length || isOpen };
  }
  const consumes = !type.includes('*')
    ? type
    : JSON_TYPE.test(type)
      ? undefined
      : type.startsWith('text/')
        ? 'text/plain'
        : 'application/octet-stream';
  return {
    args: [{ name: 'model', in: 'body', required: required === true, schema }],
    consumes,
    form: withFiles?.fields,
  };
}

function describeFields(
  { schema, encoding }: Node,
  required: boolean,
  reader: Reader,
): ArgumentDescription[] {
  const needed = partsOf(schema, reader, ['allOf']).flatMap((part) => [part.required ?? []].flat());
  return fieldsOf(schema, reader).map(([name, field]) => {
    const { contentType, ...rules } = record(record(encoding)[name]);
    const style = rules.style ?? (rules.explode === undefined ? undefined : 'form');
    const mediaType =
      typeof contentType === 'string' && !style && !/[*,]|^text\/plain/.test(contentType)
        ? contentType
        : undefined;
    // One schema often serves for the request and the reply, and only the reply has these.
    const isReadOnly = partsOf(field, reader, ['allOf']).some(({ readOnly }) => readOnly);
    return {
      name,
      in: isUpload(field, reader) ? 'file' : 'form',
      required: required && needed.includes(name) && !isReadOnly,
      schema: record(field),
      spelling: spellingOf({ ...rules, style }, field, reader, mediaType),
    };
  });
}

function fieldsOf(schema: unknown, reader: Reader): [string, unknown][] {
  return [
    ...new Map(partsOf(schema, reader).flatMap((part) => Object.entries(record(part.properties)))),
  ];
}

function isUpload(schema: unknown, reader: Reader): boolean {
  return partsOf(schema, reader)
    .flatMap((part) => (part.items ? partsOf(part.items, reader) : [part]))
    .some(
      ({ type, format, contentMediaType, contentEncoding }) =>
        type === 'file' ||
        format === 'binary' ||
        (typeof contentMediaType === 'string' &&
          !contentMediaType.includes('json') &&
          !contentEncoding),
    );
}
