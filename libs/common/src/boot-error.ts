/** A mistake that stops the boot. Its message names the culprit and the fix, so it has no stack. */
export class BootError extends Error {
  override readonly name = 'BootError';

  constructor(message: string) {
    super(message);
    this.stack = `${this.name}: ${message}`;
  }
}
