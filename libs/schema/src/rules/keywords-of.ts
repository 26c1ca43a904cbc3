import type { Rule } from '../internals/validator.js';
import type { JsonSchema } from '../json-schema.js';
import { enumValues } from '../shape.js';

const KEYWORDS: Record<string, (first: never, second: never) => JsonSchema> = {
  min: (minimum) => ({ minimum }),
  max: (maximum) => ({ maximum }),
  isPositive: () => ({ exclusiveMinimum: 0 }),
  isNegative: () => ({ exclusiveMaximum: 0 }),
  isDivisibleBy: (multipleOf) => ({ multipleOf }),
  minLength: (minLength) => ({ minLength }),
  maxLength: (maxLength) => ({ maxLength }),
  isLength: (minLength, maxLength) => ({ minLength, maxLength }),
  matches: (pattern: RegExp | string) =>
    typeof pattern === 'string'
      ? { pattern }
      : pattern.ignoreCase
        ? {}
        : { pattern: pattern.source },
  isEmail: () => ({ format: 'email' }),
  isUrl: () => ({ format: 'uri' }),
  isUuid: () => ({ format: 'uuid' }),
  isEnum: (source: object) => enumSchema(enumValues(source)),
  isIn: (values: unknown[]) => enumSchema(values),
  equals: (value) => ({ const: value }),
  arrayMinSize: (minItems) => ({ minItems }),
  arrayMaxSize: (maxItems) => ({ maxItems }),
  arrayNotEmpty: () => ({ minItems: 1 }),
  arrayUnique: () => ({ uniqueItems: true }),
};

export function keywordsOf(rules: Rule[]): JsonSchema {
  return rules.reduce<JsonSchema>((schema, { name = '', constraints }) => {
    const [first, second] = (constraints as never[] | undefined) ?? [];
    return { ...schema, ...KEYWORDS[name]?.(first as never, second as never) };
  }, {});
}

export function enumSchema(values: readonly unknown[]): JsonSchema {
  const type = ['string', 'number'].find((name) => values.every((value) => typeof value === name));
  return { ...(type ? { type } : {}), enum: [...values] };
}
