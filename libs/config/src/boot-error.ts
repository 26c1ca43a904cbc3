/** A mistake that stops the boot. Its message names the culprit and the fix, so it has no stack. */
export class BootError extends Error {
  override readonly name = 'BootError';

  constructor(message: string) {
    super(message);
    this.stack = `${this.name}: ${message}`;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Stops the boot if a private part of a library is not as FrameX knows it. Only `internals` folders use it. */
export function assume(holds: unknown, library: string, assumption: string): asserts holds {
  if (!holds)
    throw new BootError(
      `FrameX cannot run on this version of ${library}: it assumes that ${assumption}. Upgrade FrameX, or go back to the earlier ${library}.`,
    );
}
