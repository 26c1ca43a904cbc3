import { compileFunction } from 'node:vm';
import type { ValidationArguments } from 'class-validator';
import type { Constraint } from '../internals/validator.js';
import type { DtoClass, DtoShape, Field } from '../shape.js';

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

type Fill = (input: Values) => object | undefined;

const fills = new WeakMap<DtoShape, Fill | null>();

/**
 * The common case, at a fraction of the cost: a class of text, numbers and booleans with the library's
 * own rules, and a plain object that needs no conversion and has no fault. In any other, it gives nothing.
 */
export function fillFlatDto(dto: DtoShape, input: Values): object | undefined {
  let fill = fills.get(dto);
  if (fill === undefined) {
    const fields = planOf(dto);
    fills.set(dto, (fill = fields && compile(dto.type, fields)));
  }
  return fill?.(input);
}

/** A function for each class, since one loop for all meets too many shapes for V8 to make it fast. Only quoted names go into its code. */
function compile(type: DtoClass, fields: FlatField[]): Fill {
  const lines = (write: (field: FlatField, at: number) => string): string =>
    fields.map(write).join('\n');
  const faultOf = ({ mayBeAbsent, rules }: FlatField, at: number): string => {
    const tests = rules.map(
      (_, rule) =>
        `holds(rules${at}[${rule}].constraint.validate(value${at}, rules${at}[${rule}].args))`,
    );
    return `${mayBeAbsent ? `value${at} !== undefined && ` : ''}!(${[`fits${at}(value${at})`, ...tests].join(' && ')})`;
  };
  const source = `'use strict';
    ${lines((_, at) => `const { fits: fits${at}, rules: rules${at} } = fields[${at}];`)}
    return (input) => {
      if (input.constructor !== Object || Object.getPrototypeOf(input) !== Object.prototype) return;
      ${lines(({ name }, at) => `const value${at} = input[${JSON.stringify(name)}];`)}
      try {
        ${lines((field, at) => `if (${faultOf(field, at)}) return;`)}
      } catch {
        return;
      }
      const instance = new Dto();
      ${lines(({ property }, at) => `if (value${at} !== undefined) instance[${JSON.stringify(property)}] = value${at};`)}
      return instance;
    };`;
  return (
    compileFunction(source, ['Object', 'Dto', 'fields', 'holds']) as (...given: unknown[]) => Fill
  )(Object, type, fields, holds);
}

function holds(outcome: unknown): boolean {
  if (outcome === true) return true;
  if (outcome instanceof Promise) outcome.catch(() => undefined);
  return false;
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
