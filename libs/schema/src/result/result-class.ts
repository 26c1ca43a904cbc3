import type { ExposeOptions } from 'class-transformer';
import { accessorsOf } from '../dto/read-fields.js';
import { documentationOf, documentedProperties } from '../internals/swagger-properties.js';
import {
  CLASS_TO_PLAIN,
  exposureOf,
  transformerMetadata,
  typedProperties,
  typeMetadataOf,
} from '../internals/transformer-metadata.js';
import { rulesOf } from '../internals/validator.js';
import { builtInShape, type DtoClass, isFileType, isOpaque } from '../shape.js';
import { createResultParser, type ResultParser } from '../standard/create-result-parser.js';
import { staticSchemaOf } from '../standard/static-schema-of.js';

/** What a class says of the results that it describes. */
export interface ResultClass {
  readonly type: DtoClass;
  /** Without a decorator or a default, a field exists only in code that is compiled for ES2022 or later. */
  readonly hasFields: boolean;
  /** The properties that are always sent, and that name no class whose fields need a look. */
  readonly flat: ReadonlySet<string>;
  /** The classes that its fields name outright. */
  readonly nested: readonly DtoClass[];
  /** The properties with `@Expose`. A serializer reads them even if they are not an instance's own. */
  readonly exposed: readonly string[];
  /** By a field's property, and by the name that `@Expose` gives it. */
  readonly fieldOf: (key: string) => ResultField | undefined;
  /** That of its static `schema`. */
  readonly parse?: ResultParser;
}

export interface ResultField {
  /** By `@Exclude`, on the field or on its class. */
  readonly isExcluded: boolean;
  readonly exposure?: ExposeOptions;
  /** The class of a value that it holds, or of an item of that. */
  readonly classOf: (value: object, holder: object) => unknown;
  /** The classes that it may hold, as far as that is known with no value. Nothing if it surely holds none. */
  readonly classes?: readonly DtoClass[];
  /** Its name, as in `Team.members`, if it neither shows its class at run time nor says that it holds any JSON. */
  readonly untypedName?: string;
  /** The field that a discriminator reads. */
  readonly tag?: string;
  /** Its TypeScript type. */
  readonly reflected: unknown;
}

/** What TypeScript records for a list, a union, an interface or a generic. None tells the class of what is inside. */
const UNTELLING = new Set<unknown>([undefined, Object, Array, Set, Map, Promise]);

const known = new WeakMap<DtoClass, ResultClass>();

/** Whether a type has fields of the user's, as opposed to `Date`, `Map`, a file and the like. */
export function isOwnClass(type: unknown): type is DtoClass {
  if (isOpaque(type) || builtInShape(type) || isFileType(type)) return false;
  const prototype = (type as DtoClass).prototype as object | undefined;
  return (
    prototype !== undefined &&
    ![Array, Set, Map].some((base) => type === base || prototype instanceof base)
  );
}

export function resultClassOf(type: DtoClass): ResultClass {
  let found = known.get(type);
  if (!found) known.set(type, (found = readClass(type)));
  return found;
}

/** `subject` ends where the class's name goes. */
export function explainNoFields(subject: string, { name }: DtoClass): string {
  return `${subject} ${name}, which has no field that can be seen at run time. So FrameX cannot tell its fields from those that must not be sent, such as a password's hash. Put @Allow() from class-validator on each field of ${name}. To send all that is there, write Object in its place, as in returns: Object or @Type(() => Object).`;
}

export function explainUntyped(field: string): string {
  return `A result has an object in ${field}, whose class cannot be seen at run time. So FrameX cannot tell its fields from those that must not be sent, such as a password's hash. Put @Type(() => ItsClass) on ${field}. If it may hold any JSON, write @Type(() => Object).`;
}

function readClass(type: DtoClass): ResultClass {
  const prototype = type.prototype as object;
  const exposed = transformerMetadata.getExposedProperties(type, CLASS_TO_PLAIN);
  const excluded = transformerMetadata.getExcludedProperties(type, CLASS_TO_PLAIN);
  const onlyExposed = transformerMetadata.getStrategy(type) === 'excludeAll';
  const visible = [
    ...keysOfBlank(type),
    ...rulesOf(type).map((rule) => rule.propertyName),
    ...exposed,
    ...typedProperties(type),
    ...documentedProperties(prototype),
  ];

  const fields = new Map<string, ResultField>();
  const add = (property: string): ResultField => {
    const field = {
      ...readNesting(type, property),
      isExcluded: excluded.includes(property) || (onlyExposed && !exposed.includes(property)),
      exposure: exposureOf(type, property),
    };
    fields.set(property, field);
    return field;
  };
  const all = [...visible, ...excluded, ...accessorsOf(type).keys()].map(add);
  for (const field of all) if (field.exposure?.name) fields.set(field.exposure.name, field);

  return {
    type,
    exposed,
    flat: new Set(
      [...fields].flatMap(([key, { isExcluded, exposure, classes }]) =>
        isExcluded || exposure || classes ? [] : key,
      ),
    ),
    nested: all.flatMap(({ isExcluded, classes = [] }) => (isExcluded ? [] : classes)),
    hasFields: visible.length > 0,
    // A decorator of any other library, such as an ORM's, declares a field too. Those cannot be listed.
    fieldOf: (key) =>
      fields.get(key) ??
      (Reflect.hasMetadata('design:type', prototype, key) ? add(key) : undefined),
    parse: createResultParser(staticSchemaOf(type)),
  };
}

function keysOfBlank(type: DtoClass): string[] {
  try {
    return Object.keys(new type());
  } catch {
    return []; // Its constructor needs arguments, so only decorators can tell its fields.
  }
}

/** By what is most certain first: `@Type`, the TypeScript type, `@ApiProperty`. */
function readNesting(
  type: DtoClass,
  property: string,
): Pick<ResultField, 'classOf' | 'classes' | 'untypedName' | 'tag' | 'reflected'> {
  const reflected: unknown = Reflect.getMetadata('design:type', type.prototype as object, property);
  const { typeFunction, options } = typeMetadataOf(type, property) ?? {};
  const { property: tag, subTypes = [] } = options?.discriminator ?? {};
  const { type: given } = documentationOf(type.prototype as object, property);
  const documented = (): unknown =>
    [typeof given === 'function' && !given.prototype ? (given as () => unknown)() : given].flat(
      Infinity,
    )[0];
  const stated = isOwnClass(reflected) ? reflected : documented();
  const holdsAnyJson =
    given === 'object' ||
    rulesOf(type).some((rule) => rule.propertyName === property && rule.name === 'isObject');
  // A `@Type` function that takes an argument chooses by the value.
  const named = typeFunction ? typeFunction.length === 0 && typeFunction() : stated;
  const classes = [named, ...subTypes.map(({ value }) => value)].filter(isOwnClass);
  return {
    reflected,
    untypedName:
      !typeFunction && !holdsAnyJson && UNTELLING.has(reflected)
        ? `${type.name}.${property}`
        : undefined,
    tag,
    classes: classes.length || typeFunction ? classes : undefined,
    classOf: (value, holder): unknown =>
      subTypes.find(({ name }) => name === Reflect.get(value, tag ?? ''))?.value ??
      subTypes.find((subType) => value instanceof subType.value)?.value ??
      typeFunction?.({ newObject: {}, object: holder, property }) ??
      stated,
  };
}
