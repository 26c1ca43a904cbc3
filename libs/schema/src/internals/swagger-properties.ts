// Importing `@nestjs/swagger` would load it in every service, so its keys are spelled here.

type Documentation = Record<string, unknown>;

/** The static method that Swagger's CLI plugin adds to a class. */
const FACTORY = '_OPENAPI_METADATA_FACTORY';

/** The properties of an instance that have `@ApiProperty`, or that the CLI plugin has described. */
export function documentedProperties(instance: object): string[] {
  const names = (Reflect.getMetadata('swagger/apiModelPropertiesArray', instance) ??
    []) as string[];
  return [
    ...new Set([
      ...names.map((name) => name.slice(1)),
      ...Object.keys(compiledDocumentation(instance.constructor)),
    ]),
  ];
}

/** The options of `@ApiProperty`, over what the CLI plugin has found. */
export function documentationOf(instance: object, property: string): Documentation {
  return {
    ...compiledDocumentation(instance.constructor)[property],
    ...(Reflect.getMetadata('swagger/apiModelProperties', instance, property) as
      Documentation | undefined),
  };
}

function compiledDocumentation(type: object | null): Record<string, Documentation> {
  if (!type || !(FACTORY in type)) return {};
  return {
    ...compiledDocumentation(Object.getPrototypeOf(type) as object | null),
    ...(type[FACTORY] as () => object)(),
  };
}
