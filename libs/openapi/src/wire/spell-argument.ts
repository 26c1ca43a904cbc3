import { isRecord } from '#common';
import { type ArgumentDescription, invalidInput } from '#core';
import { toJson } from '#schema';

export type Pair = [name: string, text: string];

export function refuse(
  { name, in: place }: Pick<ArgumentDescription, 'name' | 'in'>,
  type: string,
  msg: string,
): never {
  throw invalidInput([{ type, loc: [place, name], msg }]);
}

export function textOf(value: unknown): string {
  return typeof value === 'string' || Buffer.isBuffer(value) ? value.toString() : toJson(value);
}

export function percentEncode(text: string): string {
  return encodeURIComponent(Buffer.from(text).toString());
}

/** For a query, a form, a header or a cookie. What the other side could not read back is refused. */
export function pairsOf(argument: ArgumentDescription, value: unknown): Pair[] {
  const { key: name = argument.name, spelling } = argument;
  if (spelling?.mediaType) return [[name, contentOf(argument, value)]];
  checkType(argument, value);
  if (spelling?.style === 'deepObject' && typeof value === 'object')
    return bracketed(argument, name, value);
  if (isRecord(value) && !(spelling?.style && spelling.types.includes('object')))
    return [[name, textOf(value)]];
  if (!Array.isArray(value) && !isRecord(value))
    return [[name, spelling ? scalarOf(argument, value) : textOf(value)]];

  const isList = Array.isArray(value);
  if (spelling && (!spelling.explode || (spelling.style === 'simple' && !spelling.fastApi)))
    return [[name, joined(argument, value, spelling.separator)]];
  if (
    isList &&
    !value.length &&
    (argument.required || (argument.schema.default as unknown[] | undefined)?.length)
  )
    refuse(
      argument,
      'too_short',
      'Input should have an item: an empty list would read as left out',
    );
  const entries = isList
    ? [[name, value] as const]
    : Object.entries(value).filter(([, item]) => item !== null);
  return entries.flatMap(([key, items]) =>
    [items]
      .flat()
      .map((item: unknown): Pair => [
        key,
        spelling?.style ? scalarOf(argument, item) : textOf(item),
      ]),
  );
}

/** A path parameter, encoded. */
export function segmentOf(argument: ArgumentDescription, value: unknown): string {
  const { key: name = argument.name, spelling } = argument;
  const { style, explode } = spelling ?? {};
  if (style !== 'matrix' && style !== 'label')
    return percentEncode(
      pairsOf(argument, value)
        .map(([, text]) => text)
        .join(','),
    );
  checkType(argument, value);
  const mark = style === 'label' ? '.' : ';';
  const head = style === 'label' ? '.' : `;${percentEncode(name)}=`;
  if (typeof value !== 'object') return head + percentEncode(scalarOf(argument, value));
  const parts = partsOf(argument, value as object, explode ? mark : ',').map((part) =>
    part.split('=').map(percentEncode).join('='),
  );
  if (!explode) return head + parts.join(',');
  return parts.map((part) => (Array.isArray(value) ? head : mark) + part).join('');
}

/** A value in the media type that the document names for it. */
export function contentOf(argument: ArgumentDescription, value: unknown): string {
  const { mediaType = '', types = [] } = argument.spelling ?? {};
  if (!/[/+]json/.test(mediaType)) return scalarOf(argument, value);
  // Text where no text is expected is JSON already.
  return typeof value === 'string' && !types.includes('string') ? value : toJson(value);
}

function checkType(argument: ArgumentDescription, value: unknown): void {
  if (!Array.isArray(value) && !isRecord(value)) return;
  const types = argument.spelling?.types ?? [argument.schema.type ?? []].flat();
  const fits = Array.isArray(value)
    ? types.includes('array')
    : types.includes('object') || (!argument.spelling?.style && types.includes('array'));
  if (types.length && !fits)
    refuse(
      argument,
      'type',
      `Input should be a valid ${types.filter((type) => type !== 'null').join(' or ')}`,
    );
}

function scalarOf(argument: ArgumentDescription, value: unknown): string {
  if (Buffer.isBuffer(value) && !Buffer.from(value.toString()).equals(value))
    refuse(argument, 'type', 'Input should be text here, and not bytes');
  if (typeof value === 'object' && !Buffer.isBuffer(value))
    refuse(
      argument,
      'type',
      'Input should hold only text, numbers and booleans: the upstream has no way to read more here',
    );
  return textOf(value);
}

function joined(argument: ArgumentDescription, value: object, separator: string): string {
  return partsOf(argument, value, separator).join(separator);
}

function partsOf(argument: ArgumentDescription, value: object, separator: string): string[] {
  const text = (item: unknown, marks = [separator]): string => {
    const written = scalarOf(argument, item);
    const mark = marks.find((each) => written.includes(each));
    return mark
      ? refuse(
          argument,
          'separator',
          `Input should have no ${JSON.stringify(mark)} in an item: the upstream would split it there`,
        )
      : written;
  };
  if (Array.isArray(value)) return value.map((item) => text(item));
  return Object.entries(value)
    .filter(([, item]) => item !== null)
    .flatMap(([key, item]) =>
      argument.spelling?.explode
        ? [`${text(key, [separator, '='])}=${text(item)}`]
        : [text(key), text(item)],
    );
}

/** OpenAPI defines one level. Below that, this is what qs, Rails and PHP read. */
function bracketed(argument: ArgumentDescription, name: string, value: unknown): Pair[] {
  if (Array.isArray(value))
    return value.flatMap((item: unknown, index) =>
      isRecord(item) || Array.isArray(item)
        ? bracketed(argument, `${name}[${index}]`, item)
        : [[`${name}[]`, scalarOf(argument, item)] as Pair],
    );
  if (!isRecord(value)) return value === null ? [] : [[name, scalarOf(argument, value)]];
  return Object.entries(value).flatMap(([key, item]) =>
    /[[\]]/.test(key)
      ? refuse(argument, 'separator', 'Input should have no bracket in a key')
      : bracketed(argument, `${name}[${key}]`, item),
  );
}
