/** That of nestjs-zod, known by its name. With FrameX parsing too, each transform of a schema would run twice. */
export function isZodPipe(pipe: object): boolean {
  for (
    let type: unknown = pipe.constructor;
    typeof type === 'function';
    type = Object.getPrototypeOf(type)
  )
    if (type.name === 'ZodValidationPipe') return true;
  return false;
}
