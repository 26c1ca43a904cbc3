// Importing `@nestjs/swagger` for its decorators would load it in every service, so its keys are spelled here.
import { SetMetadata } from '@nestjs/common';

/** As `@ApiExcludeController()`. */
export function ExcludeFromSwagger(): ClassDecorator {
  return SetMetadata('swagger/apiExcludeController', [true]);
}

export function hasSwaggerDecorator(target: object): boolean {
  return Reflect.getMetadataKeys(target).some((key) => String(key).startsWith('swagger/'));
}
