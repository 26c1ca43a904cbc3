import { BootError, isRecord } from '#common';
import { readFields } from './dto/read-fields.js';
import { explainNoJsonSchema, jsonSchemaOf } from './internals/schema-libraries.js';
import type { ConstraintClass } from './internals/validator.js';
import { checksOf } from './rules/class-checks.js';
import {
  ANY,
  builtInShape,
  type DtoClass,
  type DtoShape,
  isFileType,
  type SchemaShape,
  type Shape,
  type ValueType,
} from './shape.js';
import {
  isStandardSchema,
  type SchemaType,
  type StandardSchema,
} from './standard/standard-schema.js';
import { staticSchemaOf } from './standard/static-schema-of.js';

/** Works out shapes from reflection, decorators and default values, once per class. */
export class ShapeReader {
  /** What cannot be done for a schema, for the boot to say after the plugin's name. */
  readonly warnings = new Set<string>();
  private readonly dtos = new Map<DtoClass, DtoShape>();
  private readonly schemas = new Map<unknown, SchemaShape>();
  private forResults?: ShapeReader;

  /** With `forInput`, it reads results: it leaves to that reader all that would do as input too. */
  constructor(private readonly forInput?: ShapeReader) {}

  get isForResults(): boolean {
    return this.forInput !== undefined;
  }

  /** The `@ValidatorConstraint` classes of the DTOs so far. */
  get constraintClasses(): ConstraintClass[] {
    const checks = [...this.dtos.values()].flatMap((dto) =>
      dto.checks.properties.flatMap((property) => property.checks),
    );
    return [
      ...new Set(
        checks
          .filter(({ constraint }) => !constraint)
          .map(({ constraintClass }) => constraintClass),
      ),
    ];
  }

  ofType(type: ValueType | SchemaType): Shape {
    if (Array.isArray(type)) return { kind: 'array', item: this.ofType(type[0] as ValueType) };
    if (isStandardSchema(type)) return this.ofSchema(type);
    const schema = staticSchemaOf(type as DtoClass);
    if (schema) return this.ofSchema(schema, (type as DtoClass).name);
    return builtInShape(type) ?? this.ofDto(type as DtoClass);
  }

  /** A result is only described and never built, so a nested class needs no `@Type`. */
  ofResult(type: ValueType | SchemaType): Shape {
    if (isFileType(type)) return { kind: 'buffer' };
    return (this.forResults ??= new ShapeReader(this)).ofType(type);
  }

  ofValue(value: unknown): Shape {
    if (value === undefined || value === null) return ANY;
    if (isRecord(value)) return { kind: 'object' };
    if (value instanceof Map) return { kind: 'map', item: ANY };
    if (value instanceof Set) return { kind: 'array', item: ANY, into: Set };
    if (typeof value === 'bigint') return ANY;
    if (!Array.isArray(value)) return this.ofType(value.constructor as ValueType);
    const uniform = value.every((item) => typeof item === typeof value[0]);
    return { kind: 'array', item: uniform ? this.ofValue(value[0]) : ANY };
  }

  ofSchema(schema: StandardSchema, name?: string): SchemaShape {
    let shape = this.forInput?.ofSchema(schema, name) ?? this.schemas.get(schema);
    if (shape) return shape;
    shape = { kind: 'schema', schema, name, input: jsonSchemaOf(schema, 'input') };
    if (!shape.input) this.warnings.add(explainNoJsonSchema(schema));
    this.schemas.set(schema, shape);
    return shape;
  }

  ofDto(type: DtoClass): DtoShape {
    const known = this.dtos.get(type);
    if (known) return known;
    try {
      if (this.forInput) return this.forInput.ofDto(type);
    } catch (error) {
      if (!(error instanceof BootError)) throw error;
    }
    const before = this.dtos.size;
    const blank = new type();
    const dto: DtoShape = { kind: 'dto', type, fields: [], checks: checksOf(type) };
    this.dtos.set(type, dto); // Before the fields, which may refer back to it.
    try {
      dto.fields.push(...readFields(type, blank as Record<string, unknown>, this));
    } catch (error) {
      // Those that were read on the way may refer to this one.
      for (const unfinished of [...this.dtos.keys()].slice(before)) this.dtos.delete(unfinished);
      throw error;
    }
    return dto;
  }
}
