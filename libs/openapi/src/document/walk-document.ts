import { isRecord } from '#common';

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

const BOUNDS = [
  ['exclusiveMinimum', 'minimum'],
  ['exclusiveMaximum', 'maximum'],
] as const;

/** Rewrites, in place, the keywords whose meaning differs between OpenAPI 3.0 and 3.1. */
export function upgradeSchemas(document: unknown): void {
  walkDocument(document, (node) => {
    for (const [exclusive, bound] of BOUNDS) {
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

/** The way back, in place, for the keywords that FrameX's own schemas have. */
export function downgradeSchemas(document: unknown): void {
  walkDocument(document, (node) => {
    const choices = Array.isArray(node.anyOf) ? (node.anyOf as Node[]) : [];
    const others = choices.filter(({ type }) => type !== 'null');
    if (others.length < choices.length) {
      const [only] = others;
      delete node.anyOf;
      Object.assign(
        node,
        { nullable: true },
        others.length > 1 ? { anyOf: others } : only?.$ref ? { allOf: others } : only,
      );
    }
    if (Array.isArray(node.type)) {
      const types = node.type.filter((type) => type !== 'null');
      if (types.length < node.type.length) node.nullable = true;
      delete node.type;
      Object.assign(
        node,
        types.length === 1
          ? { type: types[0] as unknown }
          : { anyOf: types.map((type: unknown) => ({ type })) },
      );
    }
    for (const [exclusive, bound] of BOUNDS)
      if (typeof node[exclusive] === 'number')
        Object.assign(node, { [bound]: node[exclusive], [exclusive]: true });
    if ('const' in node) node.enum = [node.const];
    delete node.const;
    if (!Array.isArray(node.examples)) return;
    node.example = node.examples[0];
    delete node.examples;
  });
}
