import { failure, faultOf, InputShare } from '#core';
import type { FrameHeader } from './frame.js';

/** How many bytes may be on their way before the reader has taken any. */
const WINDOW = 512 * 1024;

/** What a callee's signal tells as it is, as it would in its caller's process. */
const REASONS = ['DEADLINE_EXCEEDED', 'SHUTTING_DOWN', 'PLUGIN_DISABLED'] as const;

export function reasonOf(code: unknown): (typeof REASONS)[number] | undefined {
  return REASONS.find((each) => each === code);
}

export interface ChannelLink {
  readonly maxChunk: number;
  send(channel: Channel, header: Omit<FrameHeader, 'channel' | 'from'>, chunks: Buffer[]): void;
  closed(channel: Channel): void;
}

/**
 * One call on the wire: a head and a stream of bytes each way, with back-pressure. It is over when
 * the callee has ended its side, or when either side aborts.
 */
export class Channel {
  /** The other side's head. */
  head?: Record<string, unknown>;
  /** When a frame last came, or the channel was made. */
  heardAt = Date.now();
  error?: Error;
  /** The other side has aborted it, and so knows why. */
  isGivenUp = false;
  /** The caller has aborted it only because its client has left. */
  isAbandoned = false;
  /** For a callee's arguments. They count until it ends its side, which it does also after an abort. */
  readonly share?: InputShare;
  private over = false;
  private sentFrames = 0;
  private receivedFrames = 0;
  private readonly outgoing: Buffer[] = [];
  private outgoingSize = 0;
  private ownHead?: Record<string, unknown>;
  private ending: 'no' | 'wanted' | 'sent' = 'no';
  private allowance = WINDOW;
  private flushScheduled = false;
  private readonly incoming: Buffer[] = [];
  private incomingEnded = false;
  private unacknowledged = 0;
  private waiters: (() => void)[] = [];
  private abortListener?: (error: Error) => void;

  /** A caller learns its `peer`, the replica that the broker picked, from the first frame back. */
  constructor(
    readonly id: string,
    readonly isCaller: boolean,
    private readonly link: ChannelLink,
    public peer?: string,
  ) {
    if (!isCaller) this.share = new InputShare();
  }

  /** Whether the other side's stream is over, and empty. */
  get isDrained(): boolean {
    return this.incomingEnded && !this.incoming.length;
  }

  get isOver(): boolean {
    return this.over;
  }

  sendHead(head: Record<string, unknown>): void {
    this.ownHead = head;
    this.schedule();
  }

  /** Returns a promise, which never rejects, if the writer should wait. */
  write(bytes: Buffer): Promise<void> | undefined {
    if (this.over) return undefined;
    this.outgoing.push(bytes);
    this.outgoingSize += bytes.length;
    if (this.outgoingSize >= this.link.maxChunk) this.flush();
    else this.schedule();
    return this.outgoingSize >= this.link.maxChunk
      ? this.until(() => this.over || this.outgoingSize < this.link.maxChunk)
      : undefined;
  }

  end(): void {
    this.share?.release();
    if (this.ending === 'no') this.ending = 'wanted';
    this.flush();
  }

  async readHead(): Promise<Record<string, unknown>> {
    if (!this.head) await this.until(() => this.head !== undefined || this.over);
    if (this.head) return this.head;
    throw this.error ?? failure('REPLICA_LOST', 'The replica ended the call with no reply');
  }

  /** The next bytes, or nothing at the end. What came before an abort is read first. */
  async read(): Promise<Buffer | undefined> {
    if (!this.incoming.length && !this.incomingEnded)
      await this.until(() => this.incoming.length > 0 || this.incomingEnded || this.over);
    const bytes = this.incoming.shift();
    if (!bytes && this.error && !this.incomingEnded) throw this.error;
    this.unacknowledged += bytes?.length ?? 0;
    if (this.unacknowledged >= WINDOW / 4 && !this.incomingEnded && !this.over) {
      this.send({ credit: this.unacknowledged }, []);
      this.unacknowledged = 0;
    }
    return bytes;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    for (let bytes = await this.read(); bytes; bytes = await this.read()) yield bytes;
  }

  onAbort(listener: (error: Error) => void): void {
    if (this.error) listener(this.error);
    else this.abortListener = listener;
  }

  /** Gives up, and tells the other side. */
  abort(error: Error, abandoned?: true): void {
    if (this.over) return;
    const code = reasonOf(faultOf(error).code);
    if (this.sentFrames || !this.isCaller) this.send({ abort: error.message, code, abandoned }, []);
    this.close(error);
  }

  receive(header: FrameHeader, bytes: Buffer): void {
    const { from, seq, head, end, credit = 0, abort, code, abandoned } = header;
    this.peer = from;
    this.heardAt = Date.now();
    this.isGivenUp = abort !== undefined;
    this.isAbandoned = abandoned === true;
    if (abort !== undefined)
      return this.close(
        this.isCaller
          ? failure('REPLICA_LOST', `The replica gave up the call: ${abort}`)
          : failure(reasonOf(code) ?? 'CALL_CANCELLED', abort),
      );
    if (seq !== this.receivedFrames++)
      return this.abort(failure('CLUSTER_UNAVAILABLE', 'The broker lost a message of the call'));

    this.head ??= head;
    if (bytes.length) this.incoming.push(bytes);
    this.incomingEnded ||= end === true;
    this.allowance += credit;
    if (end && this.isCaller) return this.close();
    // A caller with more to send must first learn where to.
    if (seq === 0 && !end && !this.isCaller) this.send({}, []);
    this.flush();
  }

  close(error?: Error): void {
    if (this.over) return;
    this.over = true;
    this.error = error;
    this.outgoing.length = 0;
    this.link.closed(this);
    this.wake();
    if (error) this.abortListener?.(error);
  }

  /** Small writes of one tick share a frame, so most calls are one message each way. */
  private schedule(): void {
    if (this.flushScheduled) return;
    this.flushScheduled = true;
    process.nextTick(() => {
      this.flushScheduled = false;
      this.flush();
    });
  }

  private flush(): void {
    while (
      !this.over &&
      this.ending !== 'sent' &&
      (this.peer !== undefined || this.sentFrames === 0)
    ) {
      const chunks = this.take(Math.min(this.link.maxChunk, this.allowance));
      const end = this.ending === 'wanted' && this.outgoingSize === 0;
      const head = this.ownHead;
      if (!chunks.length && !end && !head) break;
      this.ownHead = undefined;
      if (end) this.ending = 'sent';
      this.send({ head, end: end || undefined }, chunks);
      if (end && !this.isCaller) this.close();
    }
    this.wake();
  }

  private take(limit: number): Buffer[] {
    let [count, size] = [0, 0];
    for (let next = this.outgoing[0]; next && size < limit; next = this.outgoing[++count]) {
      if (size + next.length > limit)
        this.outgoing.splice(count, 1, next.subarray(0, limit - size), next.subarray(limit - size));
      size = Math.min(limit, size + next.length);
    }
    this.outgoingSize -= size;
    this.allowance -= size;
    return this.outgoing.splice(0, count);
  }

  private send(header: Omit<FrameHeader, 'channel' | 'from' | 'seq'>, chunks: Buffer[]): void {
    this.link.send(this, { seq: this.sentFrames++, ...header }, chunks);
  }

  private async until(holds: () => boolean): Promise<void> {
    while (!holds()) await new Promise<void>((resolve) => this.waiters.push(resolve));
  }

  private wake(): void {
    const { waiters } = this;
    if (!waiters.length) return;
    this.waiters = [];
    for (const wake of waiters) wake();
  }
}
