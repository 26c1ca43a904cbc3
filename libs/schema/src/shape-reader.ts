import { BootError, isRecord } from '#config';
import { documentationOf, documentedProperties } from './internals/swagger-properties.js';
import { PLAIN_TO_CLASS, transformerMetadata } from './internals/transformer-metadata.js';
import { type Rule, rulesOf } from './internals/validator.js';
import {
  ANY,
  builtInShape,
  type DtoClass,
  type DtoShape,
  enumValues,
  type Field,
  isOpaque,
  itemOf,
  type ScalarKind,
  type Shape,
  type ValueType,
} from './shape.js';

const KIND_BY_RULE: Record<string, ScalarKind> = {
  isString: 'string',
  isInt: 'integer',
  isNumber: 'number',
  isBoolean: 'boolean',
  isDate: 'date',
  isObject: 'object',
};

/** Works out shapes from reflection, decorators and default values, once per class. */
export class ShapeReader {
  private readonly dtos = new Map<DtoClass, DtoShape>();

  ofType(type: ValueType): Shape {
    if (typeof type !== 'function') return { kind: 'array', item: this.ofType(type[0]) };
    return builtInShape(type) ?? this.ofDto(type as DtoClass);
  }

  ofValue(value: unknown): Shape {
    if (value === undefined || value === null) return ANY;
    if (isRecord(value)) return { kind: 'object' };
    if (!Array.isArray(value)) return this.ofType(value.constructor as ValueType);
    const uniform = value.every((item) => typeof item === typeof value[0]);
    return { kind: 'array', item: uniform ? this.ofValue(value[0]) : ANY };
  }

  ofDto(type: DtoClass): DtoShape {
    const known = this.dtos.get(type);
    if (known) return known;

    const rules = rulesOf(type);
    const dto: DtoShape = { kind: 'dto', type, fields: [], hasRules: rules.length > 0 };
    this.dtos.set(type, dto); // Before the fields, which may refer back to it.

    const blank = new type() as Record<string, unknown>;
    const properties = new Set([
      ...Object.keys(blank),
      ...rules.map((rule) => rule.propertyName),
      ...transformerMetadata
        .getExposedProperties(type, PLAIN_TO_CLASS)
        .filter((name) => !(name in blank)),
      ...documentedProperties(blank),
    ]);
    const excluded = transformerMetadata.getExcludedProperties(type, PLAIN_TO_CLASS);
    for (const property of properties) {
      if (excluded.includes(property) || typeof blank[property] === 'function') continue;
      dto.fields.push(
        this.readField(
          type,
          blank,
          property,
          rules.filter((rule) => rule.propertyName === property),
        ),
      );
    }
    return dto;
  }

  private readField(
    type: DtoClass,
    blank: Record<string, unknown>,
    property: string,
    rules: Rule[],
  ): Field {
    const initial = blank[property];
    const shape = this.fieldShape(type, blank, property, rules);
    const typed = Boolean(transformerMetadata.findTypeMetadata(type, property));
    const isNested = typed && ['dto', 'union'].includes(itemOf(shape).kind);
    const checked = isNested || rules.some((rule) => rule.type !== 'whitelistValidation');
    const conditional = rules.some((rule) => rule.type === 'conditionalValidation');
    const exposed = transformerMetadata.findExposeMetadata(type, property) as
      { options: { name?: string } } | undefined;
    return {
      property,
      name: exposed?.options.name ?? property,
      shape,
      initial,
      rules,
      required: checked && !conditional && initial === undefined,
      nullable: conditional || initial === null || (!checked && initial === undefined),
      transforms: transformerMetadata
        .findTransformMetadatas(type, property, PLAIN_TO_CLASS)
        .map(({ transformFn }) => transformFn),
      typed,
      documentation: documentationOf(blank, property),
    };
  }

  private fieldShape(
    type: DtoClass,
    blank: Record<string, unknown>,
    property: string,
    rules: Rule[],
  ): Shape {
    const reflected: unknown = Reflect.getMetadata('design:type', blank, property);
    const initial = blank[property];
    const isList =
      reflected === Array ||
      Array.isArray(initial) ||
      rules.some((rule) => rule.each || rule.name === 'isArray');
    const listed = (item: Shape): Shape => (isList ? { kind: 'array', item } : item);

    const declared = this.declaredShape(type, property);
    const ruled = rules.map((rule) => KIND_BY_RULE[rule.name ?? '']).find(Boolean);
    if (declared)
      return listed(declared.kind === 'number' && ruled === 'integer' ? { kind: ruled } : declared);

    const isClass = !isOpaque(reflected) && !builtInShape(reflected);
    if (isClass || rules.some((rule) => rule.type === 'nestedValidation')) {
      const name = isClass ? (reflected as DtoClass).name : 'ItsClass';
      throw new BootError(
        `${type.name}.${property} is a nested DTO with no @Type. Add @Type(() => ${name}) from class-transformer.`,
      );
    }
    if (ruled) return listed({ kind: ruled });
    // swc reflects an imported enum as the enum itself, and an array's items not at all.
    const choices = rules.find((rule) => rule.name === 'isEnum')?.constraints[0] as
      object | undefined;
    if (choices && isOpaque(reflected))
      return listed({ kind: 'enum', values: enumValues(choices) });
    if (!isOpaque(reflected)) return listed(this.ofType(reflected as ValueType));
    // A default says nothing certain about a union, whose validators decide.
    return initial === undefined || (reflected === Object && rules.length)
      ? listed(ANY)
      : this.ofValue(initial);
  }

  private declaredShape(type: DtoClass, property: string): Shape | undefined {
    const metadata = transformerMetadata.findTypeMetadata(type, property) as
      ReturnType<typeof transformerMetadata.findTypeMetadata> | undefined;
    const discriminator = metadata?.options.discriminator;
    if (discriminator) {
      const variants = discriminator.subTypes.map(
        ({ name, value }) => [name, this.ofDto(value as DtoClass)] as const,
      );
      return { kind: 'union', tag: discriminator.property, variants: new Map(variants) };
    }
    return metadata?.typeFunction && this.ofType(metadata.typeFunction() as ValueType);
  }
}
