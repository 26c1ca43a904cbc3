import { isRecord, messageOf } from '#common';
import { type DocumentFragment, HTTP_METHODS, parametersOf } from '#core';
import { upgradeSchemas } from '#openapi';
import { confineReferences, dereference, type Node } from './references.js';
import { upgradeSwagger } from './upgrade-swagger.js';

const COMPONENT_KINDS = [
  'schemas',
  'responses',
  'parameters',
  'examples',
  'requestBodies',
  'headers',
  'securitySchemes',
  'links',
  'callbacks',
  'pathItems',
];

export interface Operation {
  readonly method: string;
  readonly path: string;
  /** In OpenAPI 3.1, with what it inherited from its path and its document. */
  readonly operation: Node;
}

export interface UpstreamDocument {
  readonly operations: Operation[];
  /** Every path, also those with no usable operation. */
  readonly paths: string[];
  readonly components: DocumentFragment['components'];
  readonly tags: { name: string; description?: string }[];
  /** Each unusable operation, and why. */
  readonly skipped: string[];
  /** It is a FrameX for NestJS service. */
  readonly isFramex: boolean;
}

/** Reads OpenAPI 3.0, 3.1 or Swagger 2.0, as JSON or YAML. */
export async function readDocument(text: string): Promise<UpstreamDocument> {
  const given = await parse(text);
  const document = given.openapi === undefined ? await upgradeSwagger(given) : given;
  upgradeSchemas(document);
  const kinds = Object.entries(isRecord(document.components) ? document.components : {}).filter(
    ([kind, value]) => isRecord(value) && COMPONENT_KINDS.includes(kind),
  );
  const components = Object.fromEntries(kinds) as DocumentFragment['components'];
  document.components = components;

  const items = Object.entries(isRecord(document.paths) ? document.paths : {}).filter(
    ([path]) => !path.startsWith('x-'),
  );
  const skipped: string[] = [];
  const operations = items.flatMap(([path, given]) => {
    const item = dereference(document, given);
    if (!item) skipped.push(`${path} is not defined in this document`);
    return HTTP_METHODS.flatMap((method) => {
      const operation = item?.[method.toLowerCase()];
      try {
        return item && operation !== undefined
          ? [{ method, path, operation: complete(document, path, item, operation) }]
          : [];
      } catch (error) {
        skipped.push(`${method} ${path} ${messageOf(error)}`);
        return [];
      }
    });
  });
  confineReferences(
    document,
    operations.map(({ operation }) => operation),
  );

  const tags = [document.tags]
    .flat()
    .filter((tag): tag is { name: string } => isRecord(tag) && typeof tag.name === 'string');
  return {
    operations,
    paths: items.map(([path]) => path),
    components,
    tags,
    skipped,
    isFramex: isRecord(document.info) && 'x-framex' in document.info,
  };
}

async function parse(text: string): Promise<Node> {
  let document: unknown;
  try {
    document = JSON.parse(text);
  } catch {
    try {
      // Through JSON, which copies what YAML anchors share and refuses those that loop.
      document = JSON.parse(
        JSON.stringify(
          (await import('yaml')).parse(text, { merge: true, uniqueKeys: false, logLevel: 'error' }),
        ),
      );
    } catch {
      throw new Error('its document is neither JSON nor YAML');
    }
  }
  if (
    isRecord(document) &&
    /^(2|3\.\d)/.test(String(document.openapi ?? document.swagger).replace(/^3$/, '3.0'))
  )
    return document;
  throw new Error('its document is not OpenAPI 3 or Swagger 2.0');
}

/** Makes an operation stand alone. Throws if it cannot be used. */
function complete(document: Node, path: string, item: Node, given: unknown): Node {
  if (!isRecord(given)) throw new Error('is not an operation');
  const plain = path.replace(/\{[^{}/]+\}/g, 'x');
  if (!/^\/[^?#{}\\]*$/.test(plain) || /\/\/|\/\.\.?(\/|$)/.test(plain))
    throw new Error('has a path that cannot be routed');

  const parameters = new Map<string, Node>();
  for (const name of parametersOf(path))
    parameters.set(`path ${name}`, {
      name,
      in: 'path',
      required: true,
      schema: { type: 'string' },
    });
  for (const each of [item.parameters ?? [], given.parameters ?? []].flat()) {
    const parameter = dereference(document, each);
    if (
      typeof parameter?.name !== 'string' ||
      !['path', 'query', 'header', 'cookie'].includes(String(parameter.in))
    ) {
      throw new Error('has a parameter that is malformed or defined outside this document');
    }
    const key = `${String(parameter.in)} ${parameter.name}`;
    if (parameter.in === 'path' && !parameters.has(key)) continue;
    parameters.set(key, {
      ...(parameter.content ? {} : { schema: {} }),
      ...parameter,
      ...(parameter.in === 'path' ? { required: true } : {}),
    });
  }

  const requestBody =
    given.requestBody === undefined ? undefined : dereference(document, given.requestBody);
  if (given.requestBody !== undefined && !isRecord(requestBody?.content))
    throw new Error('has a body that is malformed or defined outside this document');

  const replies = Object.entries(isRecord(given.responses) ? given.responses : {}).filter(
    ([status]) => !status.startsWith('x-'),
  );
  const responses = replies.map(([status, reply]): [string, Node] => [
    status,
    { description: '', ...dereference(document, reply) },
  ]);
  const inherited = {
    summary: item.summary,
    description: item.description,
    security: document.security,
  };
  // With no `servers`, "Try it out" comes to us.
  const operation = {
    ...inherited,
    ...given,
    servers: undefined,
    requestBody,
    parameters: parameters.size ? [...parameters.values()] : undefined,
  };
  return JSON.parse(
    JSON.stringify({
      ...operation,
      responses: responses.length
        ? Object.fromEntries<Node>(responses)
        : { default: { description: '' } },
    }),
  ) as Node;
}
