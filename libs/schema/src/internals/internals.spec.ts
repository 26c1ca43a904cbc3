import { ApiProperty } from '@nestjs/swagger';
import { Exclude, Expose, Transform, TransformationType, Type } from 'class-transformer';
import {
  Allow,
  ArrayUnique,
  IsDefined,
  IsInt,
  IsOptional,
  ValidateBy,
  ValidateIf,
  ValidateNested,
  ValidatePromise,
} from 'class-validator';
import { expect, test, vi } from 'vitest';
import { documentationOf, documentedProperties } from './swagger-properties.js';
import {
  CLASS_TO_PLAIN,
  hasTransformerDecorators,
  PLAIN_TO_CLASS,
  transformerMetadata,
} from './transformer-metadata.js';
import { inLinearTime } from './in-linear-time.js';
import { constraintsOf, isBuiltInRule, roleOfRule, rulesOf, validate } from './validator.js';

test("class-transformer's own storage is the one that its decorators fill", () => {
  for (const decorator of [Exclude(), Expose(), Transform(() => 1), Type(() => Date)]) {
    class Decorated {}
    decorator(Decorated.prototype, 'field');
    expect([Decorated, class extends Decorated {}, class {}].map(hasTransformerDecorators)).toEqual(
      [true, true, false],
    );
  }
  class Account {
    @Exclude() password = '';
  }
  expect(transformerMetadata.getExcludedProperties(Account, CLASS_TO_PLAIN)).toEqual(['password']);
  expect([PLAIN_TO_CLASS, CLASS_TO_PLAIN]).toEqual([
    TransformationType.PLAIN_TO_CLASS,
    TransformationType.CLASS_TO_PLAIN,
  ]);
});

test("class-validator's own files know the rules that its decorators add, by these names", async () => {
  class Line {
    @IsInt() count = 'one';
    @IsOptional() @ValidateNested() next?: object;
  }
  expect(
    rulesOf(Line).map(({ type, name }) => (type === 'customValidation' ? name : type)),
  ).toEqual(['isInt', 'nestedValidation', 'conditionalValidation']);
  expect(await validate(new Line())).toMatchObject([
    { constraints: { isInt: expect.any(String) } },
  ]);
});

test('@ApiProperty records its properties and their options under these keys', () => {
  class Product {
    @ApiProperty({ example: 'tea' }) sku!: string;
  }
  expect(documentedProperties(new Product())).toEqual(['sku']);
  expect(documentationOf(new Product(), 'sku')).toMatchObject({ example: 'tea' });
});

test('each kind of rule is told apart, and ours from the library', () => {
  const decorators = [
    IsInt(),
    IsDefined(),
    IsOptional(),
    ValidateIf(() => true),
    ValidateNested(),
    Allow(),
    ValidatePromise(),
    ValidateBy({ name: 'own', validator: { validate: () => true } }),
  ];
  class Sample {}
  for (const decorate of decorators) decorate(Sample.prototype, 'field');
  const rules = rulesOf(Sample);
  expect(rules.map(roleOfRule)).toEqual([
    'check',
    'check',
    'optional',
    'condition',
    'nested',
    'allow',
    'unknown',
    'check',
  ]);
  expect([rules[0], rules.at(-1)!].map(isBuiltInRule)).toEqual([true, false]);
  expect(constraintsOf(rules[0]).map(({ name, type }) => [name, type.name])).toEqual([
    ['isInt', 'CustomConstraint'],
  ]);
});

test("@ArrayUnique compares through the list's own indexOf", () => {
  class Sample {
    @ArrayUnique((item) => item.id) items = [];
  }
  const constraint = inLinearTime(new (constraintsOf(rulesOf(Sample)[0])[0].type)());
  const indexOf = vi.spyOn(Array.prototype, 'indexOf');
  const verdicts = [
    constraint.validate([{ id: 1 }, { id: 2 }]),
    constraint.validate([{ id: 1 }, { id: 1 }]),
  ];
  const { length: slowCalls } = indexOf.mock.calls;
  indexOf.mockRestore();
  expect([verdicts, slowCalls]).toEqual([[true, false], 0]);
});
