import type { IncomingMessage } from 'node:http';
import { PassThrough } from 'node:stream';
import { INVITE_BODY, type Inviting, KEPT_BODY } from '#core';

const kept = new WeakMap<IncomingMessage, KeptBody>();

/** Lets the app's middleware and guards read a body that must then be relayed as it came. */
export class KeptBody {
  /** No parser could read it, so none is to try again. */
  isUnparsed = false;
  private readonly chunks: Buffer[] = [];
  private size = 0;
  private refusal?: Error;

  constructor(
    private readonly request: IncomingMessage,
    private readonly limit: number,
    private readonly tooLarge: () => Error,
  ) {
    kept.set(request, this);
    // Unlike `on`, this does not start the flow.
    request.prependListener('data', this.record);
  }

  static of(request: IncomingMessage): KeptBody | undefined {
    return kept.get(request);
  }

  /** Runs a parser, unless the body is known to be too large to keep. */
  parse(run: (done: (error?: unknown) => void) => void, done: (error?: unknown) => void): void {
    if (Number(this.request.headers['content-length']) > this.limit) return done(this.tooLarge());
    (this.request as Inviting)[INVITE_BODY]?.();
    run(done);
  }

  /** A body that we cannot parse is the receiver's to judge. But a check that looks for it must not pass on nothing. */
  leaveUnparsed(error: unknown): void {
    this.isUnparsed = true;
    Object.defineProperty(this.request, 'body', {
      configurable: true,
      get: () => void (this.refusal = error as Error),
      set: () => undefined,
    });
  }

  /** There is no memory to keep it in, so it cannot go on. */
  drop(error: Error): void {
    this.request.off('data', this.record);
    this.chunks.length = 0;
    this.refusal = error;
  }

  /** Call it just before the relay. It throws if the body cannot go on. */
  release(): void {
    const { request } = this;
    request.off('data', this.record);
    if (this.refusal) throw this.refusal;
    if (this.size > this.limit) throw this.tooLarge();
    if (!this.size && request.readableFlowing === null) return;
    const body = new PassThrough();
    for (const chunk of this.chunks.splice(0)) body.write(chunk);
    Object.assign(request, { [KEPT_BODY]: request.pipe(body) });
  }

  private readonly record = (chunk: Buffer | string): void => {
    const bytes =
      typeof chunk === 'string'
        ? Buffer.from(chunk, this.request.readableEncoding ?? 'utf8')
        : chunk;
    if ((this.size += bytes.length) <= this.limit) this.chunks.push(bytes);
  };
}
