import type { Provider, Type } from '@nestjs/common';
import { BootError } from '#common';
import { checkSetting, unitLimits, type UnitLimits } from '#config';
import { isFileType, SchemaCatalog, type SerializeOptions, ShapeReader } from '#schema';
import { type Binder, createBinder } from '../binding/create-binder.js';
import { declaredParametersOf } from '../decorators/arg.decorator.js';
import { type HandlerDeclaration, handlersOf } from '../decorators/handler-declaration.js';
import { unitOptionsOf } from '../decorators/on-register.decorator.js';
import {
  contentTypeOf,
  isNestRoute,
  nestParametersOf,
  serializeOptionsOf,
  statusOf,
  takesOverReply,
} from '../internals/nest-metadata.js';
import { type UploadField, uploadFieldsOf } from '../internals/upload-fields.js';
import type { ApiDescription } from '../registry/api-description.js';
import { checkProtection } from './check-protection.js';
import { defineEvents, type EventDefinition } from './define-events.js';
import { describeApi, type Describer, describeRoute } from './describe-api.js';
import { metadataOfHandler } from './handler-metadata.js';
import { checkArguments, isArgument, type Parameter, readParameters } from './read-parameters.js';
import type { PluginSource } from './read-plugin.js';

export interface HandlerDefinition {
  readonly method: string;
  /** Holds what Nest's decorators, and the user's own, say of the method. */
  readonly metadata: object;
  readonly declaration: HandlerDeclaration;
  readonly description: ApiDescription;
  /** By position. It has gaps where `declaration.invoke` passes the value. */
  readonly parameters: readonly (Parameter | undefined)[];
  readonly bind: Binder;
  /** It takes `@Res()`, or has a decorator such as `@Redirect`. */
  readonly repliesItself?: boolean;
  readonly uploads?: readonly UploadField[];
  readonly serializeOptions?: SerializeOptions;
}

export interface UnitDefinition {
  readonly type: Type<object>;
  /** What provides it in the plugin's module. */
  readonly token: Type | string | symbol;
  /** `<plugin>.<Class>` */
  readonly name: string;
  readonly limits: UnitLimits;
  readonly handlers: readonly HandlerDefinition[];
}

/** All that can be known of a plugin without constructing it. */
export interface PluginDefinition extends PluginSource {
  readonly describer: Describer;
  /** By topic, if it declares them. */
  readonly events?: ReadonlyMap<string, EventDefinition>;
  /** The plugin class first. */
  readonly units: readonly [UnitDefinition, ...UnitDefinition[]];
}

export function definePlugin(source: PluginSource): PluginDefinition {
  const { type, metadata } = source;
  const { name } = metadata;
  const describer: Describer = {
    plugin: metadata.extends ?? name,
    extension: metadata.extends && name,
    shapes: new ShapeReader(),
    catalog: new SchemaCatalog(),
  };
  const own = { type: type as Type<object>, token: type as Type };
  const further = (metadata.providers ?? [])
    .flatMap(classOf)
    .filter(
      (each) => each.type !== type && (unitOptionsOf(each.type) ?? handlersOf(each.type).length),
    );
  const units: PluginDefinition['units'] = [
    defineUnit(own, describer),
    ...further.map((each) => defineUnit(each, describer)),
  ];
  checkProtection(units, metadata.controllers ?? []);
  return { ...source, describer, units, events: defineEvents(metadata, describer) };
}

function classOf(provider: Provider): Pick<UnitDefinition, 'type' | 'token'>[] {
  if (typeof provider === 'function') return [{ type: provider as Type<object>, token: provider }];
  return 'useClass' in provider
    ? [{ type: provider.useClass as Type<object>, token: provider.provide as Type }]
    : [];
}

function defineUnit(
  { type, token }: Pick<UnitDefinition, 'type' | 'token'>,
  describer: Describer,
): UnitDefinition {
  const name = `${describer.plugin}.${type.name}`;
  const stray = Object.entries(Object.getOwnPropertyDescriptors(type.prototype)).find(
    ([, { value }]) => isNestRoute(value),
  );
  if (stray)
    throw new BootError(
      `${name}.${stray[0]} has a decorator such as @Get, which works only in a controller. Use @OnRequest, or move it to one of the plugin's "controllers".`,
    );
  return {
    type,
    token,
    name,
    limits: checkSetting(unitLimits, unitOptionsOf(type) ?? {}, `@OnRegister on ${name}`),
    handlers: handlersOf(type).map((handler) =>
      defineHandler(type, `${name}.${handler.method}`, handler, describer),
    ),
  };
}

function defineHandler(
  type: Type<object>,
  subject: string,
  { method, declaration, position }: ReturnType<typeof handlersOf>[number],
  describer: Describer,
): HandlerDefinition {
  const { trigger, options = {} } = declaration;
  const prototype = type.prototype as Record<string, object>;
  if (
    !trigger &&
    !options.stream &&
    prototype[method]?.constructor.name.endsWith('GeneratorFunction')
  ) {
    throw new BootError(`${subject} is a generator. Add stream: true to its @OnRequest.`);
  }

  const metadata = metadataOfHandler(type, method);
  const status = statusOf(metadata);
  const uploads = uploadFieldsOf(type, method, metadata);
  const route = trigger
    ? undefined
    : describeRoute(subject, declaration.path, options, {
        status,
        upload: uploads && (uploads[0]?.many ? 'files' : 'file'),
        produces: contentTypeOf(metadata),
        rawBody: nestParametersOf(type, method).some(({ kind }) => kind === 'rawBody') || undefined,
      });
  const context = { subject, path: route?.path, shapes: describer.shapes };
  const parameters = declaration.invoke ? [] : readParameters(type, method, context);
  checkArguments(parameters, context);
  for (const [index, declared] of declaration.invoke
    ? declaredParametersOf(prototype, method)
    : []) {
    if (typeof declared === 'string') parameters[index] = declared;
  }

  const annotated: unknown = Reflect.getMetadata('design:returntype', prototype, method);
  const repliesItself = takesOverReply(type, method, metadata);
  // Reflection takes Express's `Response` for the web's.
  const isFile =
    isFileType(annotated) && !options.stream && !(repliesItself && annotated === Response);
  const returns = options.returns ?? (isFile ? Buffer : undefined);
  const description = {
    ...describeApi(describer, {
      subject,
      path: declaration.path,
      route,
      options: { ...options, returns },
      parameters,
    }),
    unit: `${describer.plugin}.${type.name}`,
  };
  const id = declaration.id?.(describer.plugin, method) ?? `${trigger?.on}:${subject}#${position}`;
  return {
    method,
    metadata,
    declaration,
    parameters,
    uploads,
    repliesItself,
    serializeOptions: trigger ? undefined : serializeOptionsOf(metadata, type),
    description: trigger
      ? { ...description, id, name: undefined, trigger, handlerName: subject }
      : description,
    bind: declaration.invoke ? (input) => input : createBinder(parameters.filter(isArgument)),
  };
}
