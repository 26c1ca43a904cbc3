import { snakeCase } from '#config';
import { inLinearTime } from '../internals/in-linear-time.js';
import { exposureOf, typedProperties, typeMetadataOf } from '../internals/transformer-metadata.js';
import {
  type Condition,
  conditionOf,
  type Constraint,
  type ConstraintClass,
  constraintsOf,
  isBuiltInRule,
  roleOfRule,
  type Rule,
  type RuleRole,
  rulesOf,
} from '../internals/validator.js';

/** One rule with one of its constraints. */
export interface Check {
  readonly rule: Rule;
  /** The `type` of its faults. */
  readonly type: string;
  readonly constraintClass: ConstraintClass;
  /** Set for the library's own. A user's is looked up for each app, since it may inject. */
  readonly constraint?: Constraint;
  readonly condition?: Condition;
}

export interface PropertyChecks {
  readonly property: string;
  /** Its key in the input. */
  readonly name: string;
  readonly optional: boolean;
  readonly conditions: readonly Condition[];
  readonly checks: readonly Check[];
  /** It has `@ValidateNested`, so it must hold objects. */
  readonly nested: boolean;
  /** What it holds may have rules of its own. */
  readonly descends: boolean;
}

export interface ClassChecks {
  readonly name: string;
  readonly properties: readonly PropertyChecks[];
  /** It has a kind of rule that only class-validator itself can run. */
  readonly foreign: boolean;
}

const known = new WeakMap<object, ClassChecks>();

/** A class's rules, worked out once. class-validator looks them up again for every instance. */
export function checksOf(type: abstract new () => object): ClassChecks {
  let checks = known.get(type);
  if (!checks) known.set(type, (checks = compile(type)));
  return checks;
}

function compile(type: abstract new () => object): ClassChecks {
  const all = rulesOf(type);
  const properties = [
    ...new Set([...all.map(({ propertyName }) => propertyName), ...typedProperties(type)]),
  ].map((property): PropertyChecks => {
    const withRole = (role: RuleRole): Rule[] =>
      all.filter((rule) => rule.propertyName === property && roleOfRule(rule) === role);
    const nested = withRole('nested').length > 0;
    return {
      property,
      name: exposureOf(type, property)?.name ?? property,
      optional: withRole('optional').length > 0,
      conditions: withRole('condition').flatMap((rule) => conditionOf(rule) ?? []),
      checks: withRole('check')
        .sort((a, b) => Number(b.name === 'isDefined') - Number(a.name === 'isDefined'))
        .flatMap(checksOfRule),
      nested,
      descends: nested || typeMetadataOf(type, property) !== undefined,
    };
  });
  return {
    name: type.name,
    properties,
    foreign: all.some((rule) => roleOfRule(rule) === 'unknown'),
  };
}

function checksOfRule(rule: Rule): Check[] {
  return constraintsOf(rule).map(({ name, type }) => {
    // `registerDecorator` makes a class of this name around an object, and such a class injects nothing.
    const constraint =
      type.name === 'CustomConstraint' && isBuiltInRule(rule) ? new type() : undefined;
    return {
      rule,
      type: snakeCase(name),
      constraintClass: type,
      constraint: constraint && rule.name === 'arrayUnique' ? inLinearTime(constraint) : constraint,
      condition: conditionOf(rule),
    };
  });
}
