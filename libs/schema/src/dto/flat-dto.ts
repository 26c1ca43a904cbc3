import type { ValidationArguments } from 'class-validator';
import type { Constraint } from '../internals/validator.js';
import type { DtoShape, Field } from '../shape.js';

type Values = Record<string, unknown>;

const IS_EXACTLY: Record<string, ((value: unknown) => boolean) | undefined> = {
  string: (value) => typeof value === 'string',
  boolean: (value) => typeof value === 'boolean',
  number: Number.isFinite,
  integer: Number.isSafeInteger,
};

interface FlatField {
  readonly name: string;
  readonly property: string;
  readonly mayBeAbsent: boolean;
  readonly fits: (value: unknown) => boolean;
  readonly rules: { constraint: Constraint; args: ValidationArguments }[];
}

/** The library's rules read only their own arguments. A user's rule of the same name may want more, and so goes the full way. */
const NO_INSTANCE = new Proxy(
  {},
  {
    get() {
      throw new Error('There is no instance yet');
    },
  },
);

const plans = new WeakMap<DtoShape, FlatField[] | null>();

/**
 * The common case, at a fraction of the cost: a class of text, numbers and booleans with the library's
 * own rules, and input that needs no conversion and has no fault. In any other, it gives nothing.
 */
export function fillFlatDto(dto: DtoShape, input: Values): object | undefined {
  let fields = plans.get(dto);
  if (fields === undefined) plans.set(dto, (fields = planOf(dto)));
  if (!fields) return undefined;
  for (const { name, mayBeAbsent, fits, rules } of fields) {
    const value = input[name];
    if (value === undefined && mayBeAbsent) continue;
    if (!fits(value)) return undefined;
    for (const rule of rules) if (!passes(rule, value)) return undefined;
  }
  const instance = new dto.type() as Values;
  for (const { name, property } of fields) {
    const value = input[name];
    if (value !== undefined) instance[property] = value;
  }
  return instance;
}

function passes({ constraint, args }: FlatField['rules'][number], value: unknown): boolean {
  try {
    const outcome: unknown = constraint.validate(value, args);
    if (outcome instanceof Promise) outcome.catch(() => undefined);
    return outcome === true;
  } catch {
    return false;
  }
}

function planOf({ fields, checks }: DtoShape): FlatField[] | null {
  const isSimple = ({ shape, transforms, conditions, computed, accessor, alias }: Field): boolean =>
    shape.kind in IS_EXACTLY &&
    !transforms.length &&
    !conditions.length &&
    !computed &&
    !accessor &&
    alias === undefined;
  const hasSimpleRules = checks.properties.every(
    ({ property, checks: own, conditions }) =>
      !conditions.length &&
      fields.some((field) => field.property === property) &&
      own.every(({ constraint, condition, rule }) => constraint && !condition && !rule.each),
  );
  if (checks.foreign || !hasSimpleRules || !fields.every(isSimple)) return null;

  return fields.map(({ name, property, shape, required, initial }) => {
    const { checks: own = [], optional = true } =
      checks.properties.find((each) => each.property === property) ?? {};
    return {
      name,
      property,
      // A default has to pass the rules too.
      mayBeAbsent: !required && optional && initial === undefined,
      fits: IS_EXACTLY[shape.kind] as FlatField['fits'],
      rules: own.map(({ constraint, rule }) => ({
        constraint: constraint as Constraint,
        args: Object.create(NO_INSTANCE, {
          constraints: { value: rule.constraints },
        }) as ValidationArguments,
      })),
    };
  });
}
