import { HttpException } from '@nestjs/common';
import type { TypeHelpOptions } from 'class-transformer';
import { isRecord } from '#common';
import { findRoundedTexts } from '../find-rounded.js';
import type { Issues } from '../issue.js';
import { PATCHES } from '../patches.js';
import { checksOf } from '../rules/class-checks.js';
import { applies, type RuleRunner } from '../rules/rule-runner.js';
import { asText } from '../scalar-converters.js';
import {
  type DtoClass,
  type DtoShape,
  type Field,
  isNested,
  itemOf,
  type Shape,
} from '../shape.js';
import { readPatched, type Values } from './read-input.js';
import { noteTransformed, runTransforms } from './transformed.js';

/** As much of a conversion as the fields of a DTO need. */
export interface FieldConversion {
  readonly issues: Issues;
  readonly rules: RuleRunner;
  readonly again: boolean;
  readonly fromForm: boolean;
  /** What does not fit stays as it is, and no rule runs. */
  lenient: boolean;
  /** The value changes one that exists, so an instance gets only the fields that were given. */
  isPatch: boolean;
  /** For a `@Type` function that looks at the input. */
  typeOptions?: TypeHelpOptions;
  convert(shape: Shape, value: unknown, textual: boolean): unknown;
  refuse(value: unknown, type: string, msg: string): unknown;
}

/** Whether an object is a dictionary of a class, all of whose entries would be dropped as unknown fields. */
function holdsEntries(value: unknown, { fields }: DtoShape, whole: Shape): boolean {
  // Its rules say `each`, so it is a collection of some kind.
  const isCollection = whole.kind === 'array' && !whole.presumedItem;
  return (
    isRecord(value) &&
    fields.every((field) => readPatched(value, field) === undefined) &&
    (isCollection ||
      Object.values(value).some((entry) => typeof entry === 'object' && entry !== null))
  );
}

/** The fields of one instance, as they are set. */
export class Filling {
  /** Properties whose rules need not run, mostly because they have an issue already. */
  faulty?: Set<string>;
  /** Required properties that the input lacks, and on which a rule of the user's has the last word. */
  absent?: Set<string>;

  constructor(
    private readonly conversion: FieldConversion,
    private readonly input: Values,
    private readonly instance: Values,
    private readonly textual: boolean,
  ) {}

  fill(field: Field, given: unknown): void {
    const { issues, lenient, again } = this.conversion;
    const before = issues.list.length;
    issues.path.push(field.name);
    const value =
      given !== undefined
        ? this.convert(field, given)
        : field.computed && !again
          ? this.compute(field)
          : undefined;
    if (value !== undefined || (given !== undefined && issues.list.length === before))
      this.instance[field.property] = value;
    if (given === undefined && value === undefined && field.required && !lenient) {
      if (field.surelyRequired || !field.rules.length) issues.missing();
      else (this.absent ??= new Set()).add(field.property);
    }
    issues.path.pop();
    if (issues.list.length > before) this.skip(field);
  }

  skip({ property }: Field): void {
    (this.faulty ??= new Set()).add(property);
  }

  fillLate(fields: [Field, unknown][]): void {
    const { instance } = this;
    for (const [field, given] of fields) {
      if (!field.conditions.length) continue;
      // Objects are built once it is known whether their rules apply.
      if (!isNested(field.shape) || field.transforms.length)
        this.leniently(() => this.fill(field, given));
      else if (given !== undefined) instance[field.property] = given;
    }
    for (const [field, given] of fields) {
      if (
        applies(
          { optional: false, conditions: field.conditions },
          instance,
          instance[field.property],
        )
      )
        this.fill(field, given);
      else if (isNested(field.shape) && !field.transforms.length)
        this.leniently(() => this.fill(field, given));
    }
  }

  private convert(field: Field, given: unknown): unknown {
    const { conversion } = this;
    if (conversion.again && field.transforms.length) {
      // What `@Transform` made need not fit the shape, so only what a hook has set is converted.
      const original = this.input[PATCHES] as Values | undefined;
      const isUntouched = [field.property, field.name].some((key) => original?.[key] === given);
      return field.typed && !isUntouched ? this.toShape(field, given, field.shape) : given;
    }
    if (!field.transforms.length)
      return given === null && field.nullable ? null : this.toShape(field, given, field.shape);

    const before = conversion.issues.list.length;
    const typed =
      field.typed && given !== null
        ? this.beforeTransform(field, given)
        : this.textual
          ? asText(given)
          : given;
    if (conversion.issues.list.length > before) return undefined;
    const isList =
      this.textual && field.shape.kind === 'array' && !field.shape.presumedItem && field.typed;
    // In a query, one value stands for a list of one. A transform may expect either.
    const outcome =
      this.transform(field, typed) ??
      (isList && !Array.isArray(typed) ? this.transform(field, [typed]) : undefined);
    // `value.trim()` on a number, or `BigInt('abc')`, is the client's fault, not ours.
    if (!outcome)
      return conversion.refuse(given, 'value_error', 'Input has the wrong type or form');
    if (!conversion.lenient)
      findRoundedTexts(
        [given].flat().filter((each) => typeof each === 'string'),
        outcome.value,
        conversion.issues,
      );
    if (outcome.value !== typed) noteTransformed(this.instance, field);
    const value =
      isList && outcome.value === typed && !Array.isArray(typed) ? [typed] : outcome.value;
    // What it has left as it was must still fit.
    if (
      field.typed &&
      value === given &&
      (given === null ? !field.nullable : isNested(field.shape))
    )
      return this.toShape(field, given, field.shape);
    return this.checked(field, value);
  }

  /** `@Type` converts each value that there is, in a list or not. Nested rules wait for the transform's result. */
  private beforeTransform(field: Field, given: unknown): unknown {
    const { shape } = field;
    const item = itemOf(shape);
    const loose: Shape = Array.isArray(given)
      ? { ...(shape.kind === 'array' ? shape : { kind: 'array', item }), nests: true }
      : item;
    return isNested(shape)
      ? this.leniently(() => this.toShape(field, given, loose))
      : this.toShape(field, given, loose);
  }

  private compute(field: Field): unknown {
    return this.checked(field, this.transform(field, undefined)?.value);
  }

  private checked({ property, optional, typed }: Field, value: unknown): unknown {
    const { nested = false } =
      checksOf(this.instance.constructor as DtoClass).properties.find(
        (each) => each.property === property,
      ) ?? {};
    if (!this.conversion.lenient && (nested || typed) && !(optional && value === null))
      this.conversion.rules.checkDeeply(value, nested);
    return value;
  }

  /** Nothing if a transform has tripped over the value. */
  private transform(field: Field, given: unknown): { value: unknown } | undefined {
    try {
      return { value: runTransforms(field, given, this.input) };
    } catch (error) {
      if (error instanceof HttpException || error instanceof ReferenceError) throw error;
      return undefined;
    }
  }

  private toShape({ property, opaque }: Field, given: unknown, shape: Shape): unknown {
    const { conversion } = this;
    const item = itemOf(shape);
    if (opaque && item.kind === 'dto' && holdsEntries(given, item, shape))
      return conversion.refuse(
        given,
        'model_attributes_type',
        `Input has none of the fields of ${item.type.name}. For a dictionary, declare ${property} as Map<string, ${item.type.name}>, since @Type cannot see a Record`,
      );
    if (isNested(shape))
      conversion.typeOptions = { newObject: this.instance, object: this.input, property };
    const { isPatch } = conversion;
    // A list in a patch replaces the one that exists, so its items are whole.
    conversion.isPatch &&= !Array.isArray(given) && !(given instanceof Set);
    const value = conversion.convert(shape, given, this.textual);
    conversion.isPatch = isPatch;
    return value;
  }

  private leniently<T>(work: () => T): T {
    const { lenient } = this.conversion;
    this.conversion.lenient = true;
    try {
      return work();
    } finally {
      this.conversion.lenient = lenient;
    }
  }
}
