import { isRecord, messageOf } from '#common';
import { HTTP_METHODS } from '#core';
import { record } from './describe-arguments.js';
import { dereference, type Node } from './references.js';

const FORM_TYPES = ['application/x-www-form-urlencoded', 'multipart/form-data'];
const COLLECTIONS: Record<string, Node> = {
  csv: { style: 'form', explode: false },
  ssv: { style: 'spaceDelimited', explode: false },
  pipes: { style: 'pipeDelimited', explode: false },
  tsv: { style: 'form', explode: false, 'x-separator': '\t' },
};
const SEPARATORS: Record<string, string> = { ssv: ' ', pipes: '|', tsv: '\t' };

/** Swagger 2.0 as OpenAPI 3.0. The upgrader loses what an operation inherits, so each is first made to stand alone. */
export async function upgradeSwagger(given: Node): Promise<Node> {
  const { upgradeFromTwoToThree } = await import('@scalar/openapi-upgrader/2.0-to-3.0');
  const document: Node = { ...given, swagger: '2.0' };
  const encodings = operationsOf(document).map(([item, operation]) =>
    detach(document, item, operation),
  );
  for (const item of Object.values(record(document.paths)))
    if (isRecord(item)) delete item.parameters;
  delete document.produces;

  let upgraded: Node;
  try {
    upgraded = JSON.parse(JSON.stringify(upgradeFromTwoToThree(document))) as Node;
  } catch (error) {
    throw new Error(`its Swagger 2.0 document cannot be read (${messageOf(error)})`, {
      cause: error,
    });
  }
  operationsOf(upgraded).forEach(([, { requestBody }], index) => {
    const encoding = encodings[index] ?? {};
    if (Object.keys(encoding).length)
      for (const media of Object.values(record(record(requestBody).content)))
        record(media).encoding = encoding;
  });
  return upgraded;
}

function operationsOf(document: Node): [item: Node, operation: Node][] {
  return Object.values(record(document.paths)).flatMap((item) =>
    HTTP_METHODS.map((method) => record(item)[method.toLowerCase()])
      .filter(isRecord)
      .map((operation): [Node, Node] => [record(item), operation]),
  );
}

/** Gives an operation its own copy of all that it inherits. Returns the encodings of its form's lists. */
function detach(document: Node, item: Node, operation: Node): Node {
  const all = [item.parameters ?? [], operation.parameters ?? []]
    .flat()
    .map((each) => structuredClone(dereference(document, each) ?? record(each)));
  const parameters = [
    ...new Map(
      all.map((each) => [
        each.in === 'body' ? 'body' : `${String(each.in)} ${String(each.name)}`,
        each,
      ]),
    ).values(),
  ];
  const fields = parameters.filter((each) => each.in === 'formData');
  Object.assign(operation, { parameters, produces: operation.produces ?? document.produces });
  if (fields.length) {
    const listed = [operation.consumes ?? document.consumes]
      .flat()
      .filter((type) => FORM_TYPES.includes(String(type)));
    operation.consumes = fields.some(({ type }) => type === 'file')
      ? FORM_TYPES.slice(1)
      : listed.length
        ? listed
        : FORM_TYPES.slice(0, 1);
  }
  for (const parameter of parameters) {
    const separator = SEPARATORS[String(parameter.collectionFormat)];
    if (separator && parameter.in !== 'formData')
      Object.assign(parameter, { 'x-separator': separator, explode: false });
  }
  const lists = fields.filter(
    ({ type, collectionFormat }) => type === 'array' && collectionFormat !== 'multi',
  );
  return Object.fromEntries(
    lists.map(({ name, collectionFormat = 'csv' }) => [
      String(name),
      COLLECTIONS[String(collectionFormat)],
    ]),
  );
}
