import { inspect } from 'node:util';

/** A mistake that stops the boot. Its message names the culprit and the fix, so it has no stack. */
export class BootError extends Error {
  override readonly name = 'BootError';

  constructor(message: string) {
    super(message);
    this.stack = `${this.name}: ${message}`;
  }
}

export function messageOf(error: unknown): string {
  if (typeof error !== 'object' || error === null) return String(error);
  const { message } = error as { message?: unknown };
  return typeof message === 'string' ? message : inspect(error, { breakLength: Infinity });
}

/** Stops the boot if a private part of a library is not as FrameX knows it. Only `internals` folders use it. */
export function assume(holds: unknown, library: string, assumption: string): asserts holds {
  if (!holds)
    throw new BootError(
      `FrameX cannot run on this version of ${library}: it assumes that ${assumption}. Upgrade FrameX, or go back to the earlier ${library}.`,
    );
}
