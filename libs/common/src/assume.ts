import { BootError } from './boot-error.js';

/** Stops the boot if a private part of a library is not as FrameX knows it. Only `internals` folders use it. */
export function assume(holds: unknown, library: string, assumption: string): asserts holds {
  if (!holds)
    throw new BootError(
      `FrameX cannot run on this version of ${library}: it assumes that ${assumption}. Upgrade FrameX, or go back to the earlier ${library}.`,
    );
}
