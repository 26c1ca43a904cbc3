import type { ValidationError } from 'class-validator';
import { isRecord, snakeCase } from '#config';
import { PLAIN_TO_CLASS } from './internals/transformer-metadata.js';
import { validate } from './internals/validator.js';
import type { Issue } from './issue.js';
import { SCALAR_CONVERTERS } from './scalar-converters.js';
import type { DtoShape, Field, Shape } from './shape.js';

export const MAX_NESTING = 64;

/** On an object that hooks have changed: the bound value that it is a patched copy of. */
export const PATCHES = Symbol('framex.patches');

type Location = Issue['loc'];

interface Built {
  readonly dto: DtoShape;
  readonly instance: object;
  readonly loc: Location;
  /** Properties that already have an issue. */
  readonly faulty: Set<string>;
}

/** One pass over one input: converts values to their shapes and collects every fault. */
export class Conversion {
  readonly issues: Issue[] = [];
  private readonly built: Built[] = [];

  /** `again` is for values that were converted once: they go by property, and `@Transform` is done. */
  constructor(private readonly again = false) {}

  /** Whether {@link validate} has work to do. */
  get needsValidation(): boolean {
    return this.built.length > 0;
  }

  missing(loc: Location): undefined {
    return this.refuse(loc, 'missing', 'Field required');
  }

  convert(shape: Shape, value: unknown, loc: Location, textual: boolean): unknown {
    switch (shape.kind) {
      case 'array': {
        const items: unknown = textual && !Array.isArray(value) ? [value] : value;
        if (!Array.isArray(items))
          return this.refuse(loc, 'list_type', 'Input should be a valid list');
        return items.map((item, index) => this.convert(shape.item, item, [...loc, index], textual));
      }
      case 'enum':
        return (
          shape.values.find((choice) => choice === value || String(choice) === value) ??
          this.refuse(loc, 'enum', `Input should be one of: ${shape.values.join(', ')}`)
        );
      case 'union':
        return this.convertUnion(shape, value, loc, textual);
      case 'dto':
        return this.convertDto(shape, value, loc, textual);
      default: {
        const converter = SCALAR_CONVERTERS[shape.kind];
        const converted = converter.convert(value, textual);
        return converted !== undefined
          ? converted
          : this.refuse(loc, converter.type, `Input should be ${converter.expected}`);
      }
    }
  }

  /** Runs class-validator on every instance that was built, so nesting needs no `@ValidateNested`. */
  async validate(): Promise<void> {
    for (const { dto, instance, loc, faulty } of this.built) {
      for (const error of await validate(instance)) {
        if (!faulty.has(error.property)) this.report(error, dto, loc);
      }
    }
  }

  private report(
    { property, constraints = {} }: ValidationError,
    dto: DtoShape,
    loc: Location,
  ): void {
    const name = dto.fields.find((field) => field.property === property)?.name ?? property;
    for (const [rule, message] of Object.entries(constraints))
      this.refuse([...loc, name], snakeCase(rule), message);
  }

  private convertUnion(
    { tag, variants }: Shape & { kind: 'union' },
    value: unknown,
    loc: Location,
    textual: boolean,
  ): unknown {
    const name = (value as Record<string, unknown> | null)?.[tag];
    const variant = typeof name === 'string' ? variants.get(name) : undefined;
    if (!variant)
      return this.refuse(
        [...loc, tag],
        'union_tag_invalid',
        `Input should be one of: ${[...variants.keys()].join(', ')}`,
      );
    const instance = this.convertDto(variant, value, loc, textual);
    return instance && Object.assign(instance, { [tag]: name });
  }

  private convertDto(
    dto: DtoShape,
    value: unknown,
    loc: Location,
    textual: boolean,
  ): object | undefined {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) {
      return this.refuse(loc, 'model_attributes_type', 'Input should be an object');
    }
    if (loc.length > MAX_NESTING)
      return this.refuse(loc, 'too_deep', `Input has more than ${MAX_NESTING} levels of nesting`);

    const input = value as Record<string, unknown>;
    const instance = new dto.type() as Record<string, unknown>;
    const faulty = new Set<string>();
    for (const field of dto.fields) {
      const byProperty =
        input instanceof dto.type || (this.again && Object.hasOwn(input, field.property));
      const key = byProperty ? field.property : field.name;
      const given = Object.hasOwn(input, key) ? input[key] : undefined;
      const before = this.issues.length;
      if (given !== undefined)
        instance[field.property] = this.convertField(
          field,
          given,
          input,
          [...loc, field.name],
          textual,
        );
      else if (field.required) this.missing([...loc, field.name]);
      if (this.issues.length > before) faulty.add(field.property);
    }
    if (dto.hasRules) this.built.push({ dto, instance, loc, faulty });
    return instance;
  }

  private convertField(
    field: Field,
    given: unknown,
    input: object,
    loc: Location,
    textual: boolean,
  ): unknown {
    if (this.again && field.transforms.length) {
      // What `@Transform` made need not fit the shape, so only what a hook has set is converted.
      const original = (PATCHES in input ? input[PATCHES] : isRecord(input) ? undefined : input) as
        Record<string, unknown> | undefined;
      const isUntouched = [field.property, field.name].some((key) => original?.[key] === given);
      return field.typed && !isUntouched ? this.convert(field.shape, given, loc, textual) : given;
    }
    const before = this.issues.length;
    const converts =
      (field.typed || !field.transforms.length) && (given !== null || !field.nullable);
    let value = converts ? this.convert(field.shape, given, loc, textual) : given;
    for (const transform of this.issues.length > before ? [] : field.transforms) {
      try {
        value = transform({
          value,
          key: field.property,
          obj: input,
          type: PLAIN_TO_CLASS,
          options: {},
        });
      } catch (error) {
        // `value.trim()` on a number is the client's fault, not ours.
        if (!(error instanceof TypeError)) throw error;
        return this.refuse(loc, 'value_error', 'Input has the wrong type');
      }
    }
    return value;
  }

  private refuse(loc: Location, type: string, msg: string): undefined {
    this.issues.push({ type, loc, msg });
    return undefined;
  }
}
