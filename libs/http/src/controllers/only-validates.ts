import { ValidationPipe } from '@nestjs/common';
import { isZodPipe } from '../internals/is-zod-pipe.js';

/** Whether it is a pipe that does nothing for an API, whose arguments FrameX validates itself. */
export function onlyValidates(pipe: unknown): boolean {
  return pipe instanceof ValidationPipe
    ? pipe.transform === ValidationPipe.prototype.transform
    : isZodPipe(Object(pipe) as object);
}
