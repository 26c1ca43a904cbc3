import { documentationOf, documentedProperties } from '../internals/swagger-properties.js';
import {
  exposureOf,
  PLAIN_TO_CLASS,
  transformerMetadata,
  typedProperties,
  typeMetadataOf,
} from '../internals/transformer-metadata.js';
import { rulesOf } from '../internals/validator.js';
import { checksOf } from '../rules/class-checks.js';
import { refusesAbsence, standingRules } from '../rules/rule-kinds.js';
import { type DtoClass, type Field, isNested, isOpaque, itemOf } from '../shape.js';
import { readFieldShape, type Shapes } from './read-field-shape.js';

/** The fields of a class that input may set, as class-transformer would choose them. */
export function readFields(
  type: DtoClass,
  blank: Record<string, unknown>,
  shapes: Shapes,
): Field[] {
  const rules = rulesOf(type);
  const accessors = accessorsOf(type);
  const exposed = transformerMetadata.getExposedProperties(type, PLAIN_TO_CLASS);
  const excluded = transformerMetadata.getExcludedProperties(type, PLAIN_TO_CLASS);
  const onlyExposed = transformerMetadata.getStrategy(type) === 'excludeAll';
  const declared = new Set([
    ...Object.keys(blank),
    ...rules.map((rule) => rule.propertyName),
    ...exposed,
    ...typedProperties(type),
    ...documentedProperties(blank),
    ...accessors.keys(),
  ]);

  const takesInput = (property: string): boolean =>
    !excluded.includes(property) &&
    (!onlyExposed || exposed.includes(property)) &&
    // No group is asked for, so what is exposed to groups alone stays out.
    !exposureOf(type, property)?.groups?.length &&
    (accessors.has(property)
      ? accessors.get(property) === 'setter'
      : typeof blank[property] !== 'function');

  return [...declared].filter(takesInput).map((property): Field => {
    const accessor = accessors.has(property);
    const initial = accessor ? initialOf(blank, property) : blank[property];
    const own = rules.filter((rule) => rule.propertyName === property);
    const standing = standingRules(own);
    const transforms = transformerMetadata
      .findTransformMetadatas(type, property, PLAIN_TO_CLASS)
      .filter(({ options }) => !options.groups?.length)
      .map(({ transformFn }) => transformFn);
    const {
      optional = false,
      nested = false,
      conditions = [],
    } = checksOf(type).properties.find((each) => each.property === property) ?? {};
    const shape = readFieldShape(
      { type, property, initial, rules: own, transformed: transforms.length > 0 },
      shapes,
    );
    const typed = typeMetadataOf(type, property) !== undefined;
    const holdsDto = typed && (isNested(shape) || itemOf(shape).kind === 'schema');
    const refuses = (absence: undefined | null): ReturnType<typeof refusesAbsence> =>
      holdsDto ? 'yes' : refusesAbsence(standing, absence);
    const conditional = optional || conditions.length > 0;
    const required = !conditional && initial === undefined && refuses(undefined) !== 'no';
    const computed = transforms.length > 0 && initial === undefined && exposed.includes(property);
    const reflected: unknown = Reflect.getMetadata(
      'design:type',
      type.prototype as object,
      property,
    );
    const name = exposureOf(type, property)?.name ?? property;
    return {
      property,
      name,
      alias: name === property || exposed.includes(property) ? undefined : property,
      shape,
      initial,
      rules: standing,
      required,
      surelyRequired: required && !computed && refuses(undefined) === 'yes',
      nullable:
        optional ||
        (!nested &&
          (conditional ||
            initial === null ||
            (refuses(null) !== 'yes' && (initial === undefined || standing.length > 0)))),
      optional,
      conditions,
      transforms,
      computed,
      decorated: Reflect.hasMetadata('design:type', type.prototype as object, property),
      accessor,
      typed,
      opaque: isOpaque(reflected) && reflected !== Array,
      documentation: documentationOf(blank, property),
    };
  });
}

export function accessorsOf(type: DtoClass): Map<string, 'getter' | 'setter'> {
  const found = new Map<string, 'getter' | 'setter'>();
  for (
    let level: unknown = type.prototype;
    level && Object.getPrototypeOf(level);
    level = Object.getPrototypeOf(level)
  ) {
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(level)))
      if (!('value' in descriptor) && !found.has(name))
        found.set(name, descriptor.set ? 'setter' : 'getter');
  }
  return found;
}

/** A getter may need fields that a blank instance lacks. */
function initialOf(blank: Record<string, unknown>, property: string): unknown {
  try {
    return blank[property];
  } catch {
    return undefined;
  }
}
