import { ApiProperty } from '@nestjs/swagger';
import { Exclude, Expose, Transform, TransformationType, Type } from 'class-transformer';
import { IsInt, IsOptional, ValidateNested } from 'class-validator';
import { expect, test } from 'vitest';
import { documentationOf, documentedProperties } from './swagger-properties.js';
import {
  CLASS_TO_PLAIN,
  hasTransformerDecorators,
  PLAIN_TO_CLASS,
  transformerMetadata,
} from './transformer-metadata.js';
import { rulesOf, validate } from './validator.js';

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
