import { failure } from '../errors/failure.js';
import { heapLimit } from './heap-limit.js';

/** A part of the heap, for the values that one kind of work holds while it runs. */
export class HeapBudget {
  readonly limit: number;
  private held = 0;

  /** `holders` names that work, in the plural. */
  constructor(
    part: number,
    private readonly holders: string,
  ) {
    this.limit = part * heapLimit();
  }

  /** Throws `QUEUE_FULL` if the bytes do not fit beside those that are held. Returns what frees them. */
  hold(bytes: number): () => void {
    if (this.held && this.held + bytes > this.limit)
      throw failure(
        'QUEUE_FULL',
        `The ${this.holders} take all of their part of the heap. Try again later.`,
        { headers: { 'Retry-After': '1' } },
      );
    this.held += bytes;
    return () => (this.held -= bytes);
  }
}
