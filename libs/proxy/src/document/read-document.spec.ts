import fc from 'fast-check';
import { expect, test } from 'vitest';
import { describeOperation } from './describe-operation.js';
import { readDocument } from './read-document.js';

const thing = { $ref: '#/components/schemas/Thing' };
const SOUND = {
  parameters: [
    { name: 'id', in: 'path', schema: { type: 'string' } },
    { $ref: '#/components/parameters/Page' },
  ],
  post: {
    tags: ['a'],
    security: [{ key: [] }],
    requestBody: { content: { 'multipart/form-data': { schema: thing } } },
    responses: { 200: { content: { 'application/json': { schema: thing } } } },
  },
};
const COMPONENTS = {
  parameters: { Page: { name: 'page', in: 'query', style: 'deepObject', schema: thing } },
  schemas: {
    Thing: {
      type: 'object',
      required: ['file'],
      allOf: [{}],
      properties: { file: { format: 'binary' }, next: thing },
    },
  },
};

function placesOf(value: any): [object, string][] {
  return typeof value === 'object' && value
    ? Object.keys(value).flatMap((key) => [
        [value, key] as [object, string],
        ...placesOf(value[key]),
      ])
    : [];
}

test('whatever is damaged in one operation or its components, the other operations still mount', async () => {
  const references = fc.constantFrom(
    '#/paths/~1bad~1{id}',
    '#/components/schemas/Thing',
    '#/components',
    '#/__proto__',
    '#',
    'other.json#/a',
    '#/paths/~1bad~1{id}/post/responses/200',
  );
  const damage = fc.array(
    fc.tuple(
      fc.nat(),
      fc.oneof(
        fc.jsonValue({ maxDepth: 2 }),
        references.map(($ref) => ({ $ref })),
      ),
    ),
    { minLength: 1, maxLength: 3 },
  );
  await fc.assert(
    fc.asyncProperty(damage, async (changes) => {
      const parts = JSON.parse(JSON.stringify({ item: SOUND, components: COMPONENTS }));
      const places = placesOf(parts);
      for (const [position, value] of changes) {
        const [holder, key] = places[position % places.length];
        holder[key] = value;
      }
      const document = await readDocument(
        JSON.stringify({
          openapi: '3.0.0',
          components: parts.components,
          paths: { '/bad/{id}': parts.item, '/good': { get: {} } },
        }),
      );
      const ids = document.operations.map(
        ({ method, path, operation }) => describeOperation(document, method, path, operation).id,
      );
      expect(ids).toContain('GET /good');
      expect(JSON.stringify(document)).toBeTypeOf('string');
    }),
  );
});

test('what is no document is refused in words', async () => {
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.string(), fc.json()), async (text) => {
      await expect(readDocument(text)).rejects.toThrow(/^its document is/);
    }),
  );
  await expect(readDocument('openapi: 3.0.0\npaths: &a { /x: *a }')).rejects.toThrow(
    'neither JSON nor YAML',
  );
});
