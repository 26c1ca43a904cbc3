import type { TypeHelpOptions } from 'class-transformer';
import { isRecord } from '#common';
import { asCarried } from './as-carried.js';
import { convertDto } from './dto/convert-dto.js';
import type { FieldConversion } from './dto/filling.js';
import { hasGaps, LIST_WITH_GAPS } from './has-gaps.js';
import { type Issue, Issues, MAX_NESTING } from './issue.js';
import { parseJsonText } from './parse-json-text.js';
import { PATCHES } from './patches.js';
import { type ConstraintSource, RuleRunner } from './rules/rule-runner.js';
import { SCALAR_CONVERTERS } from './scalar-converters.js';
import {
  isNested,
  itemOf,
  type ListShape,
  type SchemaShape,
  type Shape,
  type UnionShape,
} from './shape.js';
import { parseInput } from './standard/parse-input.js';
import { toPlainInput } from './to-plain.js';

export interface ConversionOptions {
  /** The values were converted once: they go by property, and `@Transform` is done. */
  readonly again?: boolean;
  /** Nobody else has the input, so it need not be copied. */
  readonly owned?: boolean;
  /** A browser has sent every field of a form, filled in or not. */
  readonly fromForm?: boolean;
  readonly constraints?: ConstraintSource;
}

/** One pass over one input: converts values to their shapes, runs their rules and collects the first faults. */
export class Conversion implements FieldConversion {
  readonly issues = new Issues();
  readonly rules: RuleRunner;
  readonly again: boolean;
  readonly fromForm: boolean;
  lenient = false;
  isPatch = false;
  typeOptions?: TypeHelpOptions;
  private readonly owned: boolean;

  constructor({
    again = false,
    owned = false,
    fromForm = false,
    constraints,
  }: ConversionOptions = {}) {
    this.again = again;
    this.owned = owned;
    this.fromForm = fromForm;
    this.rules = new RuleRunner(this.issues, constraints);
  }

  /** `textual` values travel as text over HTTP. The result of an async schema is a promise. */
  convertAt(loc: Issue['loc'], shape: Shape, value: unknown, textual: boolean): unknown {
    this.issues.path = [...loc];
    return shape.kind === 'schema'
      ? this.parse(shape, value, textual)
      : this.convert(shape, value, textual);
  }

  convert(shape: Shape, given: unknown, textual: boolean): unknown {
    const sent = this.owned || this.fromForm ? given : asCarried(given, shape);
    // While it is lenient, a `@Transform` is yet to come, and may parse the text itself.
    const value = textual && !this.lenient && isComposite(shape) ? parseJsonText(sent) : sent;
    switch (shape.kind) {
      case 'dto':
        return convertDto(this, shape, value, textual);
      case 'array':
        return this.convertList(shape, value, textual);
      case 'map':
        return this.convertMap(shape.item, value, textual);
      case 'enum':
        return (
          shape.values.find((choice) => choice === value || String(choice) === value) ??
          this.refuse(value, 'enum', `Input should be one of: ${shape.values.join(', ')}`)
        );
      case 'union':
        return this.convertUnion(shape, value, textual);
      case 'chosen':
        return this.convert(shape.choose(this.typeOptions as TypeHelpOptions), value, textual);
      case 'schema':
        return this.convertBySchema(shape, value, textual);
      default: {
        const converter = SCALAR_CONVERTERS[shape.kind];
        const converted = converter.convert(value, {
          textual,
          asked: shape.asked,
          owned: this.owned,
          path: this.issues.path,
        });
        return converted !== undefined
          ? converted
          : this.refuse(value, converter.type, `Input should be ${converter.expected(value)}`);
      }
    }
  }

  refuse(value: unknown, type: string, msg: string): unknown {
    if (this.lenient) return value;
    this.issues.add(type, msg);
    return undefined;
  }

  private convertList(shape: ListShape, value: unknown, textual: boolean): unknown {
    const { item, into, orItem, presumedItem, nests } = shape;
    const { issues, typeOptions } = this;
    if (textual && hasGaps(value) && (!presumedItem || isNested(item)))
      return this.refuse(value, 'list_type', LIST_WITH_GAPS);
    const given =
      value instanceof Set
        ? [...value]
        : textual && !presumedItem && !Array.isArray(value)
          ? [value]
          : value;
    if (!Array.isArray(given))
      return orItem || this.lenient
        ? this.convert(item, value, textual)
        : this.refuse(value, 'list_type', 'Input should be a valid list');
    if (issues.path.length > MAX_NESTING)
      return this.refuse(value, 'too_deep', `Input has more than ${MAX_NESTING} levels of nesting`);

    const items: unknown[] = [];
    for (let index = 0; index < given.length && !issues.full; index++) {
      const each: unknown = given[index];
      this.typeOptions = typeOptions;
      issues.path.push(index);
      items.push(
        this.convert(
          (nests || this.lenient) && item.kind !== 'array' && Array.isArray(each)
            ? { ...shape, into: undefined }
            : item,
          each,
          textual,
        ),
      );
      issues.path.pop();
    }
    if (!into) return items;
    const filled = new into();
    for (const each of items) void (filled instanceof Set ? filled.add(each) : filled.push(each));
    return filled;
  }

  private convertMap(item: Shape, value: unknown, textual: boolean): unknown {
    if (!(value instanceof Map) && !isRecord(value))
      return this.refuse(value, 'dict_type', 'Input should be an object');
    const { issues, typeOptions } = this;
    const map = new Map<unknown, unknown>();
    for (const key of value instanceof Map ? value.keys() : Object.keys(value)) {
      if (issues.full) break;
      const each: unknown = value instanceof Map ? value.get(key) : value[key as string];
      this.typeOptions = typeOptions;
      issues.path.push(String(key));
      map.set(
        key,
        this.convert(
          Array.isArray(each) ? { kind: 'array', item, nests: true } : item,
          each,
          textual,
        ),
      );
      issues.path.pop();
    }
    return map;
  }

  private convertUnion(
    { tag, variants, base }: UnionShape,
    value: unknown,
    textual: boolean,
  ): unknown {
    const name = (value as Record<string, unknown> | null | undefined)?.[tag];
    const variant = variants.get(name);
    if (!variant && base) return convertDto(this, base, value, textual);
    if (!variant) {
      this.issues.path.push(tag);
      const kept = this.refuse(
        value,
        'union_tag_invalid',
        `Input should be one of: ${[...variants.keys()].join(', ')}`,
      );
      this.issues.path.pop();
      return kept;
    }
    const instance = convertDto(this, variant, value, textual);
    if (typeof instance === 'object' && instance) Reflect.set(instance, tag, name);
    return instance;
  }

  private convertBySchema(shape: SchemaShape, value: unknown, textual: boolean): unknown {
    if (this.again && !(typeof value === 'object' && value && PATCHES in value)) return value;
    const parsed = this.parse(shape, value, textual);
    if (!(parsed instanceof Promise)) return parsed;
    parsed.catch(() => undefined);
    throw new TypeError(
      `The schema at ${this.issues.path.join('.')} is async, which only that of a whole argument can be. Describe the argument by one schema.`,
    );
  }

  /** A schema sees JSON, from whichever side of a cluster the call comes. */
  private parse(shape: SchemaShape, value: unknown, textual: boolean): unknown {
    const isPlain = this.owned || this.fromForm || value === undefined;
    const plain = isPlain ? value : toPlainInput(value, 'request');
    return parseInput(
      shape,
      plain,
      { textual, fromForm: this.fromForm, isPatch: this.isPatch },
      this.issues,
    );
  }
}

/** Whether its values are objects or lists, and no text could be one of its items. */
function isComposite(shape: Shape): boolean {
  return shape.kind === 'array'
    ? !['string', 'any', 'enum', 'buffer', 'schema'].includes(itemOf(shape).kind)
    : ['dto', 'union', 'map', 'object'].includes(shape.kind);
}
