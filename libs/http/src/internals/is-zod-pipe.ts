/**
 * That of nestjs-zod, where it would run the schema of an argument's class. With FrameX parsing too,
 * each transform would run twice. Nest's manual has users write a pipe of the same name, which must run.
 */
export function isZodPipe(pipe: object): boolean {
  const { transform, schemaOrDto } = pipe as { transform?: unknown; schemaOrDto?: unknown };
  return 'schemaOrDto' in pipe && !schemaOrDto && String(transform).includes('isZodDto');
}
