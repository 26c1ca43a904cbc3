import { createRequire } from 'node:module';
import type * as ClassValidator from 'class-validator';

const require = createRequire(import.meta.url);

// The package's index loads every validator and a phone-number database, which a service whose
// plugins have no DTO should not pay for.
const { getMetadataStorage } =
  require('class-validator/cjs/metadata/MetadataStorage.js') as typeof ClassValidator;
const { Validator } =
  require('class-validator/cjs/validation/Validator.js') as typeof ClassValidator;

export type Rule = ReturnType<
  ClassValidator.MetadataStorage['getTargetValidationMetadatas']
>[number];

export function rulesOf(type: abstract new () => object): Rule[] {
  return getMetadataStorage().getTargetValidationMetadatas(type, '', false, false);
}

export function validate(instance: object): Promise<ClassValidator.ValidationError[]> {
  return new Validator().validate(instance, { forbidUnknownValues: false });
}
