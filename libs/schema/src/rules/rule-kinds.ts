import { conditionOf, isBuiltInRule, roleOfRule, type Rule } from '../internals/validator.js';
import type { ScalarKind } from '../shape.js';

// What class-validator's own rules say of a field's type.

const KIND_BY_RULE: Record<string, ScalarKind> = {
  isString: 'string',
  isInt: 'integer',
  isNumber: 'number',
  isBoolean: 'boolean',
  isDate: 'date',
  isObject: 'object',
};

/** Every other rule of the library passes text alone. */
const NOT_FOR_TEXT_ALONE =
  /^(array\w+|is(Defined|Optional|Empty|NotEmpty|NotEmptyObject|In|NotIn|Enum|Array|Instance|Positive|Negative|DivisibleBy|Latitude|Longitude)|(not)?equals|(min|max)(Date)?)$/i;
const PASS_ABSENCE = ['isEmpty', 'notEquals', 'isNotIn'];

/** The rules that always apply, and so describe the field. */
export function standingRules(rules: Rule[]): Rule[] {
  return rules.filter((rule) => roleOfRule(rule) === 'check' && !conditionOf(rule));
}

export function kindOfRules(rules: Rule[]): ScalarKind | undefined {
  const named = rules.map(({ name = '' }) => KIND_BY_RULE[name]).find(Boolean);
  const needsText = rules.some(
    (rule) => isBuiltInRule(rule) && !NOT_FOR_TEXT_ALONE.test(rule.name ?? ''),
  );
  return named ?? (needsText ? 'string' : undefined);
}

/** `maybe` if only a rule of the user's could refuse it, and must be asked. */
export function refusesAbsence(rules: Rule[], absence: undefined | null): 'yes' | 'maybe' | 'no' {
  const passes = ({ name = '', constraints }: Rule): boolean => {
    const [given] = (constraints as unknown[] | undefined) ?? [];
    const isListed = [given].flat().includes(absence);
    return name === 'equals' || name === 'isIn'
      ? isListed
      : PASS_ABSENCE.includes(name) && (name === 'isEmpty' || !isListed);
  };
  if (rules.some((rule) => isBuiltInRule(rule) && !passes(rule))) return 'yes';
  return rules.every(isBuiltInRule) ? 'no' : 'maybe';
}
