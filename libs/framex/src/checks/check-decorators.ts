import {
  type HandlerDefinition,
  nestParametersOf,
  type PluginDefinition,
  type UnitDefinition,
} from '#core';
import { decoratorsOf } from '../internals/nest-decorators.js';
import { SHARING_OPTIONS } from './check-ignored.js';

const PRIVATE =
  "A plugin's providers are its own: offer an API, or move them to a module that both import.";

/** The options and decorators of a plugin that would mean something on a module or a controller, and here do not. */
export function checkDecorators({ type, metadata, units, wraps }: PluginDefinition): string[] {
  const subject = `Plugin "${metadata.name}"`;
  const has = decoratorsOf(type);
  const atRoot = metadata.mount === 'root';
  const findings = [
    ...Object.keys(SHARING_OPTIONS)
      .filter((option) => option in metadata)
      .map((option) => `${subject} has the option "${option}", which does nothing. ${PRIVATE}`),
    metadata.staticFallback &&
      metadata.staticDir === undefined &&
      `${subject} has staticFallback, which does nothing without staticDir.`,
    has.global && !wraps && `${subject} has @Global(), which does nothing. ${PRIVATE}`,
    has.routerPath &&
      !atRoot &&
      `${subject} has a path in RouterModule, which moves nothing. Add mount: 'root' to @Plugin().`,
    ...(atRoot ? [] : (metadata.controllers ?? []))
      .filter((controller) => decoratorsOf(controller).version)
      .map(
        ({ name }) =>
          `${subject} has ${name}, whose version does not apply below /plugins/${metadata.name}/. Add mount: 'root' to @Plugin().`,
      ),
    ...units.flatMap((unit) => unit.handlers.flatMap((handler) => checkHandler(unit, handler))),
  ];
  return findings.filter((finding) => typeof finding === 'string');
}

function checkHandler(unit: UnitDefinition, handler: HandlerDefinition): (string | false)[] {
  const { method, metadata, parameters } = handler;
  const subject = `${unit.name}.${method}`;
  const ofNest = nestParametersOf(unit.type, method).filter(
    ({ index }) => parameters[index] === 'nest',
  );
  return [
    decoratorsOf(metadata).version &&
      `${subject} has @Version(), which does nothing on an API. Write @OnRequest(path, { version: 2 }).`,
    ofNest.some(({ schema }) => schema) &&
      `${subject} has a schema on a parameter that Nest fills, which only StandardSchemaValidationPipe checks. Put it on a whole @Body(), @Query() or @Param() with no pipe.`,
  ];
}
