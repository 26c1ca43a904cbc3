import { isSurelyLarger } from '#schema';
import { failure } from '../errors/failure.js';
import { heapLimit } from './heap-limit.js';

const HEAP = heapLimit();

/** Refuses a value if one copy of it would take an eighth of the heap, or all its copies half. `subject` starts the message. */
export function refuseIfCopiesOverflow(value: unknown, copies: number, subject: string): void {
  const limit = HEAP / Math.max(8, 2 * copies);
  if (!isSurelyLarger(value, limit, 'heap')) return;
  throw failure(
    'STORE_VALUE_TOO_LARGE',
    `${subject} would take more than ${Math.round(limit / 2 ** 20)} MB for each copy, which the service's heap has no room for. Keep large data elsewhere, and pass its name.`,
  );
}
