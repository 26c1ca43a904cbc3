// Importing `@nestjs/swagger` would load it in every service, so its keys are spelled here.

/** The properties of an instance that have `@ApiProperty`. */
export function documentedProperties(instance: object): string[] {
  const names = (Reflect.getMetadata('swagger/apiModelPropertiesArray', instance) ??
    []) as string[];
  return names.map((name) => name.slice(1));
}

/** The options of `@ApiProperty`. */
export function documentationOf(
  instance: object,
  property: string,
): Record<string, unknown> | undefined {
  return Reflect.getMetadata('swagger/apiModelProperties', instance, property) as
    Record<string, unknown> | undefined;
}
