import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { messageOf } from '#common';
import { failure } from '#core';
import { Balancer } from './balancer.js';
import { Channel, type ChannelLink } from './channel.js';
import { type Destination, type Entry, keyOf, type OwnHeader, type Queue } from './destination.js';
import { decodeFrame, encodeFrame, type FrameHeader } from './frame.js';
import { StallGuard } from './stall-guard.js';
import type { Subjects } from './subjects.js';
import { lostPeer, Watchdog } from './watchdog.js';

const LARGEST_CHUNK = 128 * 1024;

export interface Callee {
  accept(channel: Channel): void;
  /** Whether a call of this queue would have to wait. */
  isFull(queue: string): boolean;
}

/** The errors of calls that reached nobody, and so may be sent again. */
export const UNDELIVERED = new WeakSet<Error>();

/** Opens and accepts channels over one NATS connection. */
export class Channels implements ChannelLink {
  readonly maxChunk: number;
  readonly watchdog: Watchdog;
  connected = true;
  private readonly entries = new Map<string, Entry>();
  private readonly balancer = new Balancer((member) => this.watchdog.isSilent(member));
  private readonly stalls: StallGuard;
  private readonly subscriptions = new Map<string, Subscription>();
  private queues: ReadonlySet<string> = new Set();
  private opened = 0;

  constructor(
    private readonly nats: NatsConnection,
    private readonly subjects: Subjects,
    readonly id: string,
    private readonly callee: Callee,
  ) {
    this.maxChunk = Math.min(LARGEST_CHUNK, Math.floor((nats.info?.max_payload ?? Infinity) / 2));
    this.watchdog = new Watchdog(nats, subjects, this.entries);
    this.stalls = new StallGuard(
      () => nats.flush(),
      (channel) => callee.accept(channel),
    );
    this.listen(subjects.member(id), (message) => this.receive(message));
    this.listen(subjects.everyone, (message) => this.receive(message));
    this.listen(subjects.bounce(id, '*'), ({ subject }) =>
      this.bounce(subject.slice(subject.lastIndexOf('.') + 1)),
    );
    this.listen(subjects.probe(id), (message) =>
      message.respond(
        message
          .string()
          .split(' ')
          .filter((key) => this.entries.has(key))
          .join(' '),
      ),
    );
  }

  /** Calls that this member is serving. */
  get serving(): number {
    return [...this.entries.values()].filter(({ channel }) => !channel.isCaller).length;
  }

  /** This member's calls that have not ended: by callee, and then by queue. */
  get awaited(): Record<string, Record<string, number>> {
    const counts: Record<string, Record<string, number>> = {};
    for (const { channel, queue, target } of this.entries.values()) {
      const callee = channel.peer ?? target;
      if (!queue || callee === undefined) continue;
      const ofCallee = (counts[callee] ??= {});
      ofCallee[queue.name] = (ofCallee[queue.name] ?? 0) + 1;
    }
    return counts;
  }

  open(destination: Destination, head: Record<string, unknown>): Channel {
    if (!this.connected)
      throw failure('CLUSTER_UNAVAILABLE', "The cluster's broker cannot be reached");
    const [member, queue] =
      'member' in destination ? [destination.member] : [undefined, destination];
    const channel = new Channel(`${this.id}-${(this.opened++).toString(36)}`, true, this, member);
    this.entries.set(keyOf(channel.id, true), { channel, queue });
    this.watchdog.wake();
    channel.sendHead(head);
    return channel;
  }

  /** The member that has a call of ours, or was last offered it. */
  calleeOf(channel: Channel): string | undefined {
    return channel.peer ?? this.entries.get(keyOf(channel.id, true))?.target;
  }

  /** Joins exactly these queues. Calls that the broker has sent already are still taken. */
  async serve(queues: ReadonlySet<string>): Promise<void> {
    const wanted = new Set([...queues].map((name) => this.subjects.queue(name)));
    if (queues.size) wanted.add(this.subjects.calls(this.id));
    this.queues = queues;
    const leaving = [...this.subscriptions].filter(([subject]) => !wanted.has(subject));
    for (const [subject] of leaving) this.subscriptions.delete(subject);
    for (const subject of wanted) {
      if (this.subscriptions.has(subject)) continue;
      // In a group, our own calls would be shared with a dead connection that the broker still counts on.
      const group = subject === this.subjects.calls(this.id) ? undefined : 'replicas';
      this.subscriptions.set(
        subject,
        this.listen(subject, (message) => this.receive(message), group),
      );
    }
    if (this.connected)
      await Promise.allSettled([
        ...leaving.map(([, subscription]) => subscription.drain()),
        this.nats.flush(),
      ]);
    else for (const [, subscription] of leaving) subscription.unsubscribe();
  }

  /** Ends every call, or those whose last frame went to a subject. */
  abortAll(error: Error, subject?: string): void {
    for (const entry of [...this.entries.values()])
      if (subject === undefined || entry.subject === subject) entry.channel.abort(error);
  }

  stop(): void {
    this.watchdog.stop();
    this.abortAll(failure('SHUTTING_DOWN', 'The service is shutting down'));
    this.connected = false;
  }

  send(channel: Channel, header: OwnHeader, chunks: Buffer[]): void {
    const entry = this.entries.get(keyOf(channel.id, channel.isCaller)) ?? { channel };
    if (header.seq === 0 && entry.queue) {
      entry.offer = { header, chunks, tried: new Map() };
      return this.offer(entry);
    }
    const member = channel.peer ?? entry.target;
    this.publish(
      entry,
      member === undefined ? this.subjects.everyone : this.subjects.member(member),
      header,
      chunks,
    );
  }

  closed(channel: Channel): void {
    const key = keyOf(channel.id, channel.isCaller);
    const entry = this.entries.get(key);
    if (entry) this.balancer.finish(entry);
    this.entries.delete(key);
  }

  /** Sends a call's first frame to the best member, or with none to pick, to the queue. */
  private offer(entry: Entry, refusal?: 'full' | 'gone'): void {
    const { queue, offer } = entry as Required<Entry>;
    if (refusal && entry.target !== undefined) offer.tried.set(entry.target, refusal);
    const ifFree = this.balancer.assign(entry, queue) || undefined;
    entry.channel.heardAt = Date.now();
    if (entry.target === undefined) {
      const refusal = queue.refusal?.();
      if (refusal) return entry.channel.close(refusal);
      return this.publish(entry, this.subjects.queue(queue.name), offer.header, offer.chunks);
    }
    this.watchdog.expect(entry.target);
    this.publish(
      entry,
      this.subjects.calls(entry.target),
      { queue: queue.name, ifFree, ...offer.header },
      offer.chunks,
    );
  }

  private publish(entry: Entry, subject: string, header: OwnHeader, chunks: Buffer[]): void {
    const { id, isCaller } = entry.channel;
    entry.subject = subject;
    try {
      const frame = encodeFrame(
        { channel: id, from: this.id, reply: !isCaller || undefined, ...header },
        chunks,
      );
      if (this.connected)
        this.nats.publish(subject, frame, {
          reply: this.subjects.bounce(this.id, keyOf(id, isCaller)),
        });
    } catch (error) {
      entry.channel.close(
        failure('CLUSTER_UNAVAILABLE', `A message could not be sent: ${messageOf(error)}`),
      );
    }
  }

  private listen(subject: string, handler: (message: Msg) => void, queue?: string): Subscription {
    return this.nats.subscribe(subject, {
      queue,
      callback: (error, message) => void (error ?? handler(message)),
    });
  }

  private receive(message: Msg): void {
    const frame = decodeFrame(message.data);
    if (!frame) return;
    const { header, bytes } = frame;
    const key = keyOf(header.channel, header.reply === true);
    const entry = this.entries.get(key);
    this.watchdog.heard(header.from);
    if (entry && header.declined)
      return entry.offer && header.from === entry.target
        ? this.offer(entry, header.declined)
        : undefined;
    if (entry) {
      entry.offer = undefined;
      return entry.channel.receive(header, bytes);
    }
    if (header.reply || header.seq !== 0 || !header.head) return;

    const channel = new Channel(header.channel, false, this, header.from);
    const declined = this.refusalOf(header);
    if (declined) return this.send(channel, { seq: 0, declined }, []);
    this.entries.set(key, { channel });
    this.watchdog.wake();
    channel.receive(header, bytes);
    this.stalls.admit(channel);
  }

  private refusalOf({ queue, ifFree }: FrameHeader): FrameHeader['declined'] {
    if (queue === undefined) return undefined;
    if (!this.queues.has(queue)) return 'gone';
    return ifFree && this.callee.isFull(queue) ? 'full' : undefined;
  }

  private bounce(key: string): void {
    const entry = this.entries.get(key);
    if (!entry) return;
    const { channel, queue, offer, target } = entry;
    if (channel.peer !== undefined || !queue || !offer) return channel.close(lostPeer(channel));
    if (target !== undefined) return this.offer(entry, 'gone');
    channel.close(noReplica(queue));
  }
}

export function noReplica({ what }: Queue): Error {
  const error = failure('API_UNAVAILABLE', `No replica of ${what} is running`, {
    headers: { 'Retry-After': '1' },
  });
  UNDELIVERED.add(error);
  return error;
}
