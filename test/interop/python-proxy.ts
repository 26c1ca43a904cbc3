// What Python FrameX's proxy makes of a document: where it stops mounting, and what it sends on for a body.

const resolve = (document, { $ref }) => document.components.schemas[$ref.split('/').at(-1)];

function stop(cause: string, schema: unknown): never {
  throw new Error(`Python stops at ${cause}: ${JSON.stringify(schema)}`);
}

/** Throws where the proxy would stop. */
export function mount(document) {
  const checkField = (schema, open: string[]) => {
    if (Array.isArray(schema.type)) stop('a list of types', schema);
    if (schema.allOf || schema.oneOf) stop('allOf or oneOf', schema);
    if (!schema.type && !schema.$ref && !schema.anyOf) stop('a field with no type', schema);
    if (open.includes(schema.$ref)) stop('a recursive model', schema);
    const inner = schema.$ref
      ? Object.values(resolve(document, schema).properties ?? {})
      : [...(schema.anyOf ?? []), ...(schema.items ? [schema.items] : [])];
    for (const each of inner) checkField(each, [...open, schema.$ref ?? '']);
  };
  for (const item of Object.values<any>(document.paths)) {
    for (const { operationId, parameters = [], requestBody } of Object.values<any>(item)) {
      if (!operationId) stop('an operation with no id', item);
      for (const { name, schema } of parameters)
        if (typeof schema.type !== 'string' || name.includes('-')) stop('a parameter', schema);
      const body = requestBody?.content['application/json'].schema;
      if (body) void (body.$ref ? checkField(body, []) : stop('an inline body', body));
    }
  }
}

const ZEROS = { string: '', integer: 0, number: 0, boolean: false, array: [], object: {} };
const kindOf = (value) => (value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value);
/** What has no type of its own is taken for text. */
const fits = ({ type = 'string' }, value) => kindOf(value) === type.replace('integer', 'number');

/** It rebuilds a model with all its fields, and refuses a value of another type than it has read. */
export function forward(document, schema, value) {
  if (schema.$ref) {
    const { properties, required = [] } = resolve(document, schema);
    const fields = Object.entries<any>(properties).map(([name, field]) => {
      if (name in value || required.includes(name))
        return [name, forward(document, field, value[name])];
      const choices = field.anyOf ?? [field];
      const zero = choices.some(({ type }) => type === 'null')
        ? null
        : (ZEROS[choices[0].type] ?? {});
      return [name, 'default' in field ? field.default : zero];
    });
    return Object.fromEntries(fields);
  }
  if (schema.items?.$ref) return value.map((item) => forward(document, schema.items, item));
  const choice = (schema.anyOf ?? [schema]).find((each) =>
    each.$ref
      ? kindOf(value) === 'object'
      : fits(each, value) &&
        (each.type !== 'array' || value.every((item) => fits(each.items ?? {}, item))),
  );
  if (!choice)
    throw new Error(`Python refuses ${JSON.stringify(value)} for ${JSON.stringify(schema)}`);
  return choice.$ref ? forward(document, choice, value) : value;
}
