import { Validator } from '@seriousme/openapi-schema-validator';
import { expect } from 'vitest';

/** Passes a public validator, and what its schema cannot say: references, ids and schemes hold. */
export async function expectValidDocument(document: any) {
  const validator = new Validator();
  expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
  expect(() => validator.resolveRefs()).not.toThrow();

  const operations = Object.values<any>(document.paths).flatMap((item) => Object.values<any>(item));
  expect(new Set(operations.map(({ operationId }) => operationId).filter(Boolean)).size).toBe(
    operations.length,
  );
  const named = operations.flatMap(({ security = [] }) => security.flatMap(Object.keys));
  expect(Object.keys(document.components.securitySchemes)).toEqual(expect.arrayContaining(named));
}
