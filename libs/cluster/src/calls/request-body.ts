import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { bodyOf } from '#core';
import { hasBody } from '#openapi';
import type { Channel } from '../wire/channel.js';

/** A request's body on its way to a replica. Up to `limit` bytes are kept, to send to another. */
export class RequestBody {
  private readonly body: Readable;
  private kept?: Buffer[] = [];
  private size = 0;
  private ended: boolean;
  private channel?: Channel;

  constructor(
    request: IncomingMessage,
    private readonly limit: number,
    private readonly onEnd: () => void,
  ) {
    this.body = bodyOf(request);
    this.ended = !hasBody(request);
    if (this.ended) onEnd();
  }

  get isReplayable(): boolean {
    return this.kept !== undefined;
  }

  sendTo(channel: Channel): void {
    const isFirst = !this.channel;
    this.channel = channel;
    for (const chunk of this.kept ?? []) void channel.write(chunk);
    if (this.ended) channel.end();
    else if (isFirst)
      this.body.on('data', (chunk: Buffer) => this.pass(chunk)).once('end', () => this.end());
  }

  /** Once the reply is complete, the channel takes the rest and drops it. */
  private pass(chunk: Buffer): void {
    if ((this.size += chunk.length) > this.limit) this.kept = undefined;
    this.kept?.push(chunk);
    const waiting = this.channel?.write(chunk);
    if (!waiting) return;
    this.body.pause();
    void waiting.then(() => this.body.resume());
  }

  private end(): void {
    this.ended = true;
    this.channel?.end();
    this.onEnd();
  }
}
