// `FileInterceptor` and its kin keep the field's name in a closure, and tell it only to their multer.
import { type ExecutionContext, type NestInterceptor, ParseFilePipe } from '@nestjs/common';
import { INTERCEPTORS_METADATA, SELF_DECLARED_DEPS_METADATA } from '@nestjs/common/constants.js';
import { nestParametersOf } from './nest-metadata.js';

/** A field of a form that takes a file. */
export interface UploadField {
  readonly name: string;
  readonly many: boolean;
  readonly required: boolean;
}

/** Those of a handler with `@UploadedFile` or `@UploadedFiles`. Where no interceptor names them, the usual name is assumed. */
export function uploadFieldsOf(
  type: object,
  method: string,
  metadata: object,
): UploadField[] | undefined {
  const { kind, pipes = [] } =
    nestParametersOf(type, method).find((each) => each.kind?.startsWith('file')) ?? {};
  if (!kind) return undefined;
  const required = !pipes.some(
    (pipe) => pipe instanceof ParseFilePipe && Reflect.get(pipe, 'fileIsRequired') === false,
  );
  const fields: UploadField[] = [];
  const note = (...found: UploadField[]): never => {
    fields.push(...found);
    throw new Error('There is no request to read');
  };
  const multer = {
    single: (name: string) => note({ name, many: false, required }),
    array: (name: string) => note({ name, many: true, required }),
    any: () => note({ name: 'files', many: true, required: false }),
    fields: (all: { name: string; maxCount?: number }[]) =>
      note(...all.map(({ name, maxCount }) => ({ name, many: maxCount !== 1, required: false }))),
  };
  const context = { switchToHttp: () => ({}) } as ExecutionContext;
  for (const target of [type, metadata]) {
    const listed = (Reflect.getMetadata(INTERCEPTORS_METADATA, target) ?? []) as object[];
    for (const { prototype } of listed.filter(isOfMulter)) {
      const reading = prototype.intercept.call({ multer }, context, undefined as never);
      Promise.resolve(reading).catch(() => undefined);
    }
  }
  return fields.length ? fields : [{ name: kind, many: kind === 'files', required }];
}

function isOfMulter(interceptor: object): interceptor is { prototype: NestInterceptor } {
  const injected = Reflect.getOwnMetadata(SELF_DECLARED_DEPS_METADATA, interceptor) as
    { param: unknown }[] | undefined;
  return injected?.some(({ param }) => param === 'MULTER_MODULE_OPTIONS') ?? false;
}
