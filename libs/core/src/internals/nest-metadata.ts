// What Nest's decorators record. Nest has no public way to read or write it.
import {
  Body,
  Controller,
  forwardRef,
  Get,
  HttpCode,
  Module,
  type ModuleMetadata,
  Next,
  Param,
  Query,
  RawBody,
  Redirect,
  Render,
  Res,
  type Type,
  UploadedFile,
  UploadedFiles,
  UseGuards,
} from '@nestjs/common';
import * as keys from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import { CLASS_SERIALIZER_OPTIONS } from '@nestjs/common/serializer/class-serializer.constants.js';
import { assume } from '#common';
import type { SerializeOptions } from '#schema';

const KINDS = {
  body: RouteParamtypes.BODY,
  query: RouteParamtypes.QUERY,
  path: RouteParamtypes.PARAM,
  file: RouteParamtypes.FILE,
  files: RouteParamtypes.FILES,
  response: RouteParamtypes.RESPONSE,
  next: RouteParamtypes.NEXT,
  rawBody: RouteParamtypes.RAW_BODY,
};
type Kind = keyof typeof KINDS;

/** A parameter that has one of Nest's decorators. */
export interface NestParameter {
  readonly index: number;
  /** None for a decorator that FrameX leaves to Nest, such as `@Req()` or a custom one. */
  readonly kind?: Kind;
  /** Nest's own key for it. */
  readonly key?: string;
  /** What the decorator was given, such as a name. */
  readonly data?: unknown;
  readonly pipes?: readonly unknown[];
  readonly schema?: unknown;
}

export function nestParametersOf(type: object, method: string): NestParameter[] {
  const recorded = (Reflect.getMetadata(keys.ROUTE_ARGS_METADATA, type, method) ?? {}) as Record<
    string,
    NestParameter
  >;
  return Object.entries(recorded).map(([key, entry]) => ({
    ...entry,
    key,
    kind: (Object.keys(KINDS) as Kind[]).find((kind) => key.startsWith(`${KINDS[kind]}:`)),
  }));
}

export function setNestParameters(type: object, method: string, parameters: NestParameter[]): void {
  const entries = parameters.map(({ key, kind = 'query', ...entry }) => [
    key ?? `${KINDS[kind]}:${entry.index}`,
    { pipes: [], ...entry },
  ]);
  Reflect.defineMetadata(keys.ROUTE_ARGS_METADATA, Object.fromEntries(entries), type, method);
}

/** What `@HttpCode` says. */
export function statusOf(method: object): number | undefined {
  return Reflect.getMetadata(keys.HTTP_CODE_METADATA, method) as number | undefined;
}

/** What `@Header('Content-Type')` says, or Swagger's `@ApiProduces`. */
export function contentTypeOf(method: object): string | undefined {
  const headers = (Reflect.getMetadata(keys.HEADERS_METADATA, method) ?? []) as {
    name: string;
    value: unknown;
  }[];
  const produced = (Reflect.getMetadata('swagger/apiProduces', method) ?? []) as unknown[];
  return [headers.find(({ name }) => /^content-type$/i.test(name))?.value, ...produced]
    .find((type) => typeof type === 'string')
    ?.split(';')[0];
}

const ENHANCER_LISTS: unknown[] = [
  keys.GUARDS_METADATA,
  keys.INTERCEPTORS_METADATA,
  keys.PIPES_METADATA,
  keys.EXCEPTION_FILTERS_METADATA,
  keys.HEADERS_METADATA,
];

/** Whether each use of a decorator adds to a list under this key, as `@UseGuards` does. */
export function isEnhancerList(key: unknown): boolean {
  return ENHANCER_LISTS.includes(key);
}

const NO_GUARDS: readonly unknown[] = [];

/** What `@UseGuards` lists. Each use of that decorator makes a new list, also an empty one. */
export function guardsOf(method: object): readonly unknown[] {
  return (Reflect.getMetadata(keys.GUARDS_METADATA, method) ?? NO_GUARDS) as unknown[];
}

/** Whether it has `@Get` or one of its kin. */
export function isNestRoute(method: unknown): boolean {
  return typeof method === 'function' && Reflect.hasMetadata(keys.METHOD_METADATA, method);
}

/** Whether the method, or a decorator such as `@Redirect`, writes the reply. */
export function takesOverReply(
  type: Type,
  method: string,
  handler = Reflect.get(type.prototype as object, method) as object,
): boolean {
  return (
    [keys.REDIRECT_METADATA, keys.RENDER_METADATA].some((key) =>
      Reflect.hasMetadata(key, handler),
    ) ||
    (nestParametersOf(type, method).some(({ kind }) => kind === 'response' || kind === 'next') &&
      !Reflect.getMetadata(keys.RESPONSE_PASSTHROUGH_METADATA, type, method))
  );
}

/** What `@Module` lists. */
export function declaredIn(module: object, list: keyof ModuleMetadata): Type[] {
  const declared = (Reflect.getMetadata(list, module) ?? []) as Type[];
  return REFUSALS.has(declared) ? [] : declared;
}

const REFUSALS = new WeakSet<object>();

/** Makes Nest throw this error if a module imports the class, or a dynamic module of it. */
export function refuseInImports(type: object, error: () => Error): void {
  const refusal = [
    forwardRef(() => {
      throw error();
    }),
  ];
  REFUSALS.add(refusal);
  Reflect.defineMetadata(keys.MODULE_METADATA.IMPORTS, refusal, type);
  // Nest would otherwise be first, with advice that is wrong for a plugin.
  Reflect.defineMetadata(keys.INJECTABLE_WATERMARK, false, type);
}

/** Whether it has `@Injectable` or `@Controller`. */
export function isProviderOrController(type: object): boolean {
  return [keys.INJECTABLE_WATERMARK, keys.CONTROLLER_WATERMARK].some((key) =>
    Reflect.getMetadata(key, type),
  );
}

/** What `@SerializeOptions` says on the first of these that has it. */
export function serializeOptionsOf(...targets: object[]): SerializeOptions | undefined {
  return targets
    .map(
      (target) =>
        Reflect.getMetadata(CLASS_SERIALIZER_OPTIONS, target) as SerializeOptions | undefined,
    )
    .find(Boolean);
}

/** Gives a module the path that `RouterModule` records, later, for another class, and nothing else of that class. */
export function followRouterModule(module: object, type: object): void {
  for (const key of Reflect.getMetadataKeys(type))
    if (!String(key).startsWith(keys.MODULE_PATH)) Reflect.defineMetadata(key, undefined, module);
  Object.setPrototypeOf(module, type);
}

/** Decorates a class as users do, and fails unless the functions above read it back. */
export function checkNestMetadata(): void {
  @Controller()
  class Probe {
    @Get() @HttpCode(299) @UseGuards() route(): void {}
    @Redirect() redirect(): void {}
    @Render('page') render(): void {}
  }
  @Module({ imports: [Probe], providers: [Probe], controllers: [Probe] })
  class ProbeModule {}
  [
    Body(),
    Query('name'),
    Param(),
    UploadedFile(),
    UploadedFiles(),
    Res({ passthrough: true }),
    Next(),
    RawBody(),
  ].forEach((decorate, index) => decorate(Probe.prototype, 'route', index));

  const route = Reflect.get(Probe.prototype, 'route') as object;
  const parameters = nestParametersOf(Probe, 'route');
  const checks = {
    'its parameter decorators':
      Object.keys(KINDS).every((kind, index) =>
        parameters.some((each) => each.kind === kind && each.index === index),
      ) && parameters.some(({ data }) => data === 'name'),
    '@Get and @HttpCode': isNestRoute(route) && statusOf(route) === 299,
    '@UseGuards': guardsOf(route) !== NO_GUARDS,
    '@Redirect, @Render and @Res':
      takesOverReply(Probe, 'redirect') &&
      takesOverReply(Probe, 'render') &&
      !takesOverReply(Probe, 'route'),
    '@Module': (['imports', 'providers', 'controllers'] as const).every(
      (list) => declaredIn(ProbeModule, list)[0] === Probe,
    ),
  };
  for (const [subject, holds] of Object.entries(checks))
    assume(holds, '@nestjs/common', `it can read the metadata of ${subject}`);
}
