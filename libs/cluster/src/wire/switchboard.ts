import {
  type Msg,
  type NatsConnection,
  RequestError,
  type Subscription,
} from '@nats-io/transport-node';
import { messageOf } from '#config';
import { failure } from '#core';
import { Channel, type ChannelLink } from './channel.js';
import { decodeFrame, encodeFrame, type FrameHeader } from './frame.js';
import type { Subjects } from './subjects.js';

const LARGEST_CHUNK = 128 * 1024;
const QUIET_MS = 1000;
/** A member that is busy on the CPU answers late. Only the broker can say that it is gone. */
const PROBE_PATIENCE_MS = 30_000;

/** One member, or whichever member of a queue the broker picks from among `candidates`. */
export type Destination =
  { member: string } | { subject: string; what: string; candidates(): string[] };

interface Entry {
  readonly channel: Channel;
  readonly destination?: Destination;
  /** Members that have said that they do not have this call. */
  denials?: Set<string>;
}

/** The errors of calls that reached nobody, and so may be sent again. */
export const UNDELIVERED = new WeakSet<Error>();

/** Opens and accepts channels over one NATS connection, and notices when the other side is gone. */
export class Switchboard implements ChannelLink {
  readonly maxChunk: number;
  connected = true;
  /** A member that calls itself has both ends of a channel, so the keys tell them apart. */
  private readonly entries = new Map<string, Entry>();
  private readonly queues = new Map<string, Subscription>();
  private readonly probing = new Set<string>();
  private readonly watchdog = setInterval(() => this.checkQuietChannels(), QUIET_MS / 2).unref();
  private opened = 0;

  constructor(
    private readonly nats: NatsConnection,
    private readonly subjects: Subjects,
    readonly id: string,
    private readonly accept: (channel: Channel) => void,
  ) {
    this.maxChunk = Math.min(LARGEST_CHUNK, Math.floor((nats.info?.max_payload ?? Infinity) / 2));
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

  open(destination: Destination, head: Record<string, unknown>): Channel {
    if (!this.connected)
      throw failure('CLUSTER_UNAVAILABLE', "The cluster's broker cannot be reached");
    const channel = new Channel(
      `${this.id}-${(this.opened++).toString(36)}`,
      true,
      this,
      'member' in destination ? destination.member : undefined,
    );
    this.entries.set(keyOf(channel.id, true), { channel, destination });
    channel.sendHead(head);
    return channel;
  }

  /** Joins exactly these queues. Calls that the broker has sent already are still taken. */
  async serve(subjects: ReadonlySet<string>): Promise<void> {
    const leaving = [...this.queues].filter(([subject]) => !subjects.has(subject));
    for (const [subject] of leaving) this.queues.delete(subject);
    for (const subject of subjects) {
      if (!this.queues.has(subject))
        this.queues.set(
          subject,
          this.listen(subject, (message) => this.receive(message), 'replicas'),
        );
    }
    if (this.connected)
      await Promise.allSettled([
        ...leaving.map(([, subscription]) => subscription.drain()),
        this.nats.flush(),
      ]);
    else for (const [, subscription] of leaving) subscription.unsubscribe();
  }

  /** The keys that a member has; `'absent'` if it is not connected; nothing if it is slow to say. */
  async probe(
    member: string,
    keys: string[],
    timeout: number,
  ): Promise<string[] | 'absent' | undefined> {
    try {
      return (await this.nats.request(this.subjects.probe(member), keys.join(' '), { timeout }))
        .string()
        .split(' ');
    } catch (error) {
      return error instanceof RequestError && error.isNoResponders() ? 'absent' : undefined;
    }
  }

  abortAll(error: Error): void {
    for (const { channel } of [...this.entries.values()]) channel.abort(error);
  }

  stop(): void {
    clearInterval(this.watchdog);
    this.abortAll(failure('SHUTTING_DOWN', 'The service is shutting down'));
    this.connected = false;
  }

  send(channel: Channel, header: Omit<FrameHeader, 'channel' | 'from'>, chunks: Buffer[]): void {
    const key = keyOf(channel.id, channel.isCaller);
    const destination = this.entries.get(key)?.destination;
    const first =
      header.seq === 0 && destination && 'subject' in destination ? destination.subject : undefined;
    const subject =
      first ??
      (channel.peer === undefined ? this.subjects.everyone : this.subjects.member(channel.peer));
    try {
      const frame = encodeFrame(
        { channel: channel.id, from: this.id, ...header, reply: !channel.isCaller || undefined },
        chunks,
      );
      if (this.connected)
        this.nats.publish(subject, frame, { reply: this.subjects.bounce(this.id, key) });
    } catch (error) {
      channel.close(
        failure('CLUSTER_UNAVAILABLE', `A message could not be sent: ${messageOf(error)}`),
      );
    }
  }

  closed(channel: Channel): void {
    this.entries.delete(keyOf(channel.id, channel.isCaller));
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
    const known = this.entries.get(key)?.channel;
    if (known) return known.receive(header, bytes);
    if (header.reply || header.seq !== 0 || !header.head) return;

    const channel = new Channel(header.channel, false, this, header.from);
    this.entries.set(key, { channel });
    channel.receive(header, bytes);
    this.accept(channel);
  }

  private bounce(key: string): void {
    const { channel, destination } = this.entries.get(key) ?? {};
    if (!channel) return;
    if (channel.peer !== undefined || !destination || 'member' in destination)
      return channel.close(lostPeer(channel));
    const error = failure('API_UNAVAILABLE', `No replica of ${destination.what} is running`, {
      headers: { 'Retry-After': '1' },
    });
    UNDELIVERED.add(error);
    channel.close(error);
  }

  /**
   * Asks the other side of each quiet channel whether it still has it. The broker keeps one
   * sender's messages in order, so a "no" cannot overtake the call itself or its reply.
   */
  private checkQuietChannels(): void {
    const questions = new Map<string, Entry[]>();
    for (const entry of this.entries.values()) {
      if (Date.now() - entry.channel.heardAt < QUIET_MS) continue;
      const suspects = suspectsOf(entry);
      if (!suspects.length) entry.channel.close(lostPeer(entry.channel));
      for (const member of suspects.filter((each) => !this.probing.has(each))) {
        if (!questions.has(member)) questions.set(member, []);
        questions.get(member)?.push(entry);
      }
    }
    for (const [member, entries] of questions)
      void this.ask(
        member,
        entries.sort((a, b) => a.channel.heardAt - b.channel.heardAt).slice(0, 1000),
      );
  }

  private async ask(member: string, entries: Entry[]): Promise<void> {
    const theirs = ({ channel }: Entry): string => keyOf(channel.id, !channel.isCaller);
    this.probing.add(member);
    const answer = await this.probe(member, entries.map(theirs), PROBE_PATIENCE_MS);
    this.probing.delete(member);
    if (!answer) return;

    const held = new Set(answer === 'absent' ? [] : answer);
    for (const entry of entries) {
      if (held.has(theirs(entry)))
        Object.assign(entry.channel, { peer: member, heardAt: Date.now() });
      else (entry.denials ??= new Set()).add(member);
      if (!suspectsOf(entry).length) entry.channel.close(lostPeer(entry.channel));
    }
  }
}

function keyOf(channel: string, isCaller: boolean): string {
  return `${isCaller ? 'out' : 'in'}_${channel}`;
}

/** The members that may still have the other end. */
function suspectsOf({ channel, destination, denials }: Entry): string[] {
  const members =
    channel.peer !== undefined
      ? [channel.peer]
      : destination && 'candidates' in destination
        ? destination.candidates()
        : [];
  return members.filter((member) => !denials?.has(member));
}

function lostPeer({ isCaller }: Channel): Error {
  return isCaller
    ? failure(
        'REPLICA_LOST',
        'The replica that had the call is gone. The call may have run in part.',
      )
    : failure('CALL_CANCELLED', 'The caller is gone');
}
