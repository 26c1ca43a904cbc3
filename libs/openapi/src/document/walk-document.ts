import { isRecord } from '#config';

type Node = Record<string, unknown>;

/** Keywords whose value is a map from names, which may be anything, to nodes. */
const MAPS = new Set([
  'properties',
  'patternProperties',
  '$defs',
  'definitions',
  'dependentSchemas',
  'schemas',
  'responses',
  'headers',
  'links',
  'content',
  'examples',
  'encoding',
  'callbacks',
  'parameters',
  'requestBodies',
  'securitySchemes',
  'pathItems',
]);
/** Keywords whose value is the author's data, in which `$ref` or `nullable` mean nothing. */
const DATA = new Set([
  'example',
  'default',
  'const',
  'enum',
  'value',
  'mapping',
  'security',
  'scopes',
]);

/** Visits each object of an OpenAPI document that is structure and not data. It may change them. */
export function walkDocument(
  value: unknown,
  visit: (node: Node) => void,
  seen = new Set<unknown>(),
): void {
  if (typeof value !== 'object' || seen.has(value)) return;
  seen.add(value);
  if (Array.isArray(value)) return value.forEach((item) => walkDocument(item, visit, seen));
  if (!isRecord(value)) return;

  visit(value);
  for (const [key, child] of Object.entries(value)) {
    if (DATA.has(key) || (key === 'examples' && Array.isArray(child))) continue;
    walkDocument(MAPS.has(key) && isRecord(child) ? Object.values(child) : child, visit, seen);
  }
}

/** Rewrites, in place, the keywords whose meaning differs between OpenAPI 3.0 and 3.1. */
export function upgradeSchemas(document: unknown): void {
  walkDocument(document, (node) => {
    for (const [exclusive, bound] of [
      ['exclusiveMinimum', 'minimum'],
      ['exclusiveMaximum', 'maximum'],
    ] as const) {
      if (typeof node[exclusive] !== 'boolean') continue;
      const applies = node[exclusive] && node[bound] !== undefined;
      if (applies) node[exclusive] = node[bound];
      Reflect.deleteProperty(node, applies ? bound : exclusive);
    }
    if (typeof node.nullable !== 'boolean') return;
    if (node.nullable && typeof node.type === 'string' && !node.allOf)
      node.type = [node.type, 'null'];
    else if (node.nullable && Array.isArray(node.allOf)) {
      node.anyOf = [{ allOf: node.allOf }, { type: 'null' }];
      delete node.allOf;
      delete node.type;
    }
    delete node.nullable;
  });
}
