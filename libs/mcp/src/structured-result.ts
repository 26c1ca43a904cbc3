// A client throws at a result that does not fit its tool's `outputSchema`, so that promises only what holds.
import { isRecord } from '#common';
import type { Api } from '#core';
import { schemaNameOf, walkDocument } from '#openapi';
import { choicesOf, type JsonSchema, takesType } from '#schema';
import { standalone } from './standalone.js';

/** The keywords that every validator reads as a schema's own library does. Formats, patterns and bounds are not among them. */
const AGREED =
  /^(type|properties|required|items|additionalProperties|anyOf|allOf|enum|const|\$ref|\$defs|title|description|default)$/;

/** Whether the structured result is `{ result }`, since MCP wants an object. Nothing if there is no schema for it. */
function wrapsResult({ description, schemas }: Api): boolean | undefined {
  const { returns, stream, upstream } = description;
  // Nothing holds an upstream to its document.
  if (!returns || stream || upstream !== undefined || returns.format === 'binary') return undefined;
  return (schemas[schemaNameOf(returns.$ref) ?? ''] ?? returns).type !== 'object';
}

export function outputSchemaOf(api: Api): ReturnType<typeof standalone> | undefined {
  const { returns = {}, isResultSure } = api.description;
  const wraps = wrapsResult(api);
  if (wraps === undefined) return undefined;
  const root = standalone(
    wraps
      ? { type: 'object', properties: { result: returns }, required: ['result'] }
      : (api.schemas[schemaNameOf(returns.$ref) ?? ''] ?? returns),
    api,
  );
  walkDocument(root, (node: JsonSchema) => keepAgreed(node, root));
  if (isResultSure) return root;
  const fields = Object.entries(root.properties ?? {});
  return {
    ...root,
    properties: Object.fromEntries(fields.map(([name, field]) => [name, { anyOf: [field, {}] }])),
    additionalProperties: undefined,
  };
}

function keepAgreed(node: JsonSchema, root: JsonSchema): void {
  const { oneOf, prefixItems, items, properties = {} } = node;
  if (oneOf) node.anyOf = oneOf;
  if (Array.isArray(prefixItems))
    node.items = { anyOf: [...(prefixItems as unknown[]), ...(items ? [items] : [])] };
  if (!node.additionalProperties || node.patternProperties) delete node.additionalProperties;
  for (const keyword of Object.keys(node))
    if (!AGREED.test(keyword)) Reflect.deleteProperty(node, keyword);
  // What takes anything takes `undefined` too, which JSON leaves out.
  if (node !== root || !('result' in properties))
    node.required &&= node.required.filter(
      (name) => !takesType(choicesOf(properties[name] ?? {}, root), 'undefined'),
    );
  for (const [name, field] of Object.entries(properties))
    if (!node.required?.includes(name)) properties[name] = { anyOf: [field, { type: 'null' }] };
}

/** A result as the object that MCP wants. Where its schema only describes it, a required field that it lacks is `null`. */
export function structuredResultOf(
  result: unknown,
  api: Api,
  outputSchema: JsonSchema | undefined,
): Record<string, unknown> | undefined {
  const isObject = isRecord(result) && !wrapsResult(api);
  if (!outputSchema) return isObject ? result : undefined;
  const structured = isObject ? result : { result };
  const lacking = (api.description.isResultSure ? [] : (outputSchema.required ?? [])).filter(
    (name) => !Object.hasOwn(structured, name),
  );
  return { ...Object.fromEntries(lacking.map((name) => [name, null])), ...structured };
}
