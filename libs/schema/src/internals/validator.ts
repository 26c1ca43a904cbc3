import { createRequire } from 'node:module';
import type * as ClassValidator from 'class-validator';
import { assume } from '#common';

const require = createRequire(import.meta.url);

// The package's index loads every validator and a phone-number database, which a service whose
// plugins have no DTO should not pay for. One that has a rule has loaded it already.
const { getMetadataStorage } =
  require('class-validator/cjs/metadata/MetadataStorage.js') as typeof ClassValidator;
const { ValidationUtils } = require('class-validator/cjs/validation/ValidationUtils.js') as {
  ValidationUtils: {
    replaceMessageSpecialTokens(message: unknown, args: ClassValidator.ValidationArguments): string;
  };
};
const library = (): typeof ClassValidator => require('class-validator') as typeof ClassValidator;

export type Rule = ReturnType<
  ClassValidator.MetadataStorage['getTargetValidationMetadatas']
>[number];
export type Constraint = ClassValidator.ValidatorConstraintInterface;
export type ConstraintClass = new (...dependencies: unknown[]) => Constraint;
export type Condition = (object: object, value: unknown) => unknown;

/** What a rule is for. One that is `unknown` is left to the library. */
export type RuleRole = 'check' | 'optional' | 'condition' | 'nested' | 'allow' | 'unknown';

let builtIn: { names: Set<unknown>; optionalSource: string } | undefined;

function builtIns(): NonNullable<typeof builtIn> {
  if (builtIn) return builtIn;
  // Before 0.14.2 the rule of `@IsOptional()` has no name, and only its function tells it from `@ValidateIf`.
  class Probe {}
  library().IsOptional()(Probe.prototype, 'field');
  // The package exports the name of each of its rules as a constant.
  const names = new Set<unknown>(
    Object.values(library()).filter((value) => typeof value === 'string'),
  );
  assume(names.has('isInt'), 'class-validator', 'it exports the names of its rules');
  return (builtIn = { names, optionalSource: String(rulesOf(Probe)[0]?.constraints[0]) });
}

export function rulesOf(type: abstract new () => object): Rule[] {
  return getMetadataStorage().getTargetValidationMetadatas(type, '', false, false);
}

export function roleOfRule({ type, constraints }: Rule): RuleRole {
  if (type === 'conditionalValidation')
    return String(constraints[0]) === builtIns().optionalSource ? 'optional' : 'condition';
  const roles: Record<string, RuleRole> = {
    customValidation: 'check',
    isDefined: 'check',
    nestedValidation: 'nested',
    whitelistValidation: 'allow',
  };
  return roles[type] ?? 'unknown';
}

export function isBuiltInRule({ name }: Rule): boolean {
  return builtIns().names.has(name);
}

/** That of `@ValidateIf`, or a rule's own `validateIf`. */
export function conditionOf(rule: Rule): Condition | undefined {
  return rule.type === 'conditionalValidation'
    ? (rule.constraints[0] as Condition)
    : (rule as { validateIf?: Condition }).validateIf;
}

/** What carries a rule out, each under the name that its faults get. */
export function constraintsOf({
  constraintCls,
  type,
}: Rule): { name: string; type: ConstraintClass }[] {
  return getMetadataStorage()
    .getTargetValidatorConstraints(constraintCls)
    .map(({ name, target }) => ({ name: name || type, type: target as ConstraintClass }));
}

/** The library's own instance, or that of the container which `useContainer` was given. */
export function constraintFromLibrary(type: ConstraintClass): Constraint {
  return library().getFromContainer(type);
}

export function messageOfRule(
  { message }: Rule,
  constraint: Constraint,
  args: ClassValidator.ValidationArguments,
): string {
  return (
    ValidationUtils.replaceMessageSpecialTokens(
      message || (constraint.defaultMessage?.(args) ?? ''),
      args,
    ) ?? ''
  );
}

export function validate(instance: object): Promise<ClassValidator.ValidationError[]> {
  return library().validate(instance, { forbidUnknownValues: false });
}
