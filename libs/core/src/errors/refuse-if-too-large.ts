import { leastSizeOf } from '#schema';
import { failure } from './failure.js';

/** The most JSON that a stored value may have. It is well under the megabyte that a NATS message may hold. */
export const MAX_VALUE_BYTES = 512 * 1024;

/**
 * Refuses a value that cannot be stored, before it is copied: a copy can take twenty times the size of its JSON. One that
 * passes may still be too large, so measure its JSON too. `subject` starts the message.
 */
export function refuseIfTooLarge(value: unknown, subject: string): void {
  if (leastSizeOf(value, MAX_VALUE_BYTES) <= MAX_VALUE_BYTES) return;
  throw failure(
    'STORE_VALUE_TOO_LARGE',
    `${subject} would take more than ${MAX_VALUE_BYTES} bytes as JSON, which is the limit. Keep large data elsewhere, and pass its name.`,
  );
}
