import { failure } from '../errors/failure.js';
import { heapLimit } from './heap-limit.js';
import { MAX_BYTES_PER_CHARACTER, parsedSizeOf } from './parsed-size-of.js';

/** Input of up to this many bytes is not counted. The limits on calls bound it. */
const TINY = 4 * 1024;
/** Input of up to this many has a pool of its own, which larger input cannot use up. */
const SMALL = 64 * 1024;
/** Input that gains less than this in a second gives way to any other. */
const BRISK_BYTES = 256 * 1024;

interface Pool {
  readonly limit: number;
  used: number;
  readonly arriving: Set<InputShare>;
}

// The heap is the process's, so all its apps share these. Binding makes a copy of each value, which must fit as well.
const HEAP = heapLimit();
const MAX_PARSED = HEAP / 3;
const small: Pool = { limit: HEAP / 16, used: 0, arriving: new Set() };
const large: Pool = { limit: HEAP / 4, used: 0, arriving: new Set() };

export interface ParseCost {
  /** How many copies of the value are made. */
  readonly copies?: number;
  /** The bytes that binding may add to each object. */
  readonly perObject?: number;
}

function noRoom(): Error {
  return failure('QUEUE_FULL', 'The service has no memory for more input now. Try again later.', {
    headers: { 'Retry-After': '1' },
  });
}

/**
 * The memory that one body, or the arguments of one call, take from their first byte until their handler has ended. Only bytes that
 * have come are counted, so a client that announces much and sends little costs nothing. Nothing waits for room, since
 * bodies that are each half read would wait for each other.
 */
export class InputShare {
  /** Told when its room has gone to other input. It must then drop what it has read. */
  onDisplaced?: (error: Error) => void;
  private pool?: Pool;
  private received = 0;
  private size = 0;
  /** When it last proved brisk, and what had come by then. */
  private markTime = 0;
  private markReceived = 0;

  /** `whenDone` runs what it is given once nothing holds the input any more. Without it, call {@link release} then. */
  constructor(private readonly whenDone?: (release: () => void) => void) {}

  /** Counts bytes that have come. It throws 503 if there is no room. */
  receive(bytes: number): void {
    if ((this.received += bytes) <= TINY) return;
    const isNew = !this.markTime;
    if (isNew || this.received - this.markReceived >= BRISK_BYTES)
      [this.markTime, this.markReceived] = [performance.now(), this.received];
    const pool = this.received > SMALL ? large : small;
    if (pool !== this.pool) {
      this.release();
      (this.pool = pool).arriving.add(this);
    }
    this.grow(pool, this.received - this.size);
    if (isNew) this.whenDone?.(() => this.release());
  }

  /** All bytes have come, so it can no longer be displaced. */
  complete(): void {
    this.pool?.arriving.delete(this);
  }

  /** Call it before a text is parsed as JSON. It throws 413 if the value could never fit, and 503 if it does not now. */
  reserveParsed(text: string, { copies = 1, perObject = 0 }: ParseCost = {}): void {
    const { pool } = this;
    if (!pool) return;
    // While there is room to spare, small input is not worth measuring.
    const most = copies * text.length * (MAX_BYTES_PER_CHARACTER + perObject / 2);
    if (pool === small && pool.used + most <= pool.limit / 2) return this.grow(pool, most);

    const left = MAX_PARSED - (this.size - this.received);
    const size = copies * parsedSizeOf(text, left / copies, perObject);
    if (size <= left) return this.grow(pool, size);
    throw failure(
      'BODY_TOO_LARGE',
      `The input would take more than ${Math.round(MAX_PARSED / 2 ** 20)} MB once parsed, which is a third of the service's heap. Send fewer values at a time.`,
    );
  }

  /** Counts other memory that is made from the input. It throws 503 if there is no room. */
  reserve(bytes: number): void {
    if (this.pool) this.grow(this.pool, bytes);
  }

  release(): void {
    if (!this.pool) return;
    this.pool.used -= this.size;
    this.pool.arriving.delete(this);
    this.size = 0;
    this.pool = undefined;
  }

  private grow(pool: Pool, bytes: number): void {
    const whole = Math.ceil(bytes);
    // Input that is alone may pass the pool's limit, or it could never be taken.
    const excess = Math.min(pool.used + whole - pool.limit, pool.used - this.size);
    if (excess > 0) this.displace(pool, excess);
    pool.used += whole;
    this.size += whole;
  }

  /** What has stalled goes first, and then what has come least far, so that some input always gets through. */
  private displace(pool: Pool, bytes: number): void {
    const isStalled = ({ markTime }: InputShare): boolean => markTime < performance.now() - 1000;
    const others = [...pool.arriving].filter((other) => other !== this);
    const behind = others.filter(
      (other) => !isStalled(other) && (other.size < this.size || !pool.arriving.has(this)),
    );
    const candidates = [...others.filter(isStalled), ...behind.sort((a, b) => a.size - b.size)];
    let freed = 0;
    const last = candidates.findIndex(({ size }) => (freed += size) >= bytes);
    if (last < 0) throw noRoom();
    for (const other of candidates.slice(0, last + 1)) {
      other.release();
      other.onDisplaced?.(noRoom());
    }
  }
}
