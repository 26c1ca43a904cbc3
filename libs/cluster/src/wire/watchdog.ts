import type { NatsConnection } from '@nats-io/transport-node';
import { failure } from '#core';
import { wasUnheard } from '../broker/broker-errors.js';
import type { Channel } from './channel.js';
import { type Entry, keyOf } from './destination.js';
import type { Subjects } from './subjects.js';

const TICK_MS = 200;
const QUIET_MS = 1000;
/** A member that leaves a probe unanswered for this long gets new calls only if all do. */
const SILENT_MS = 300;
/** A probe may be lost in a dead connection, so it is then sent again. Only the broker can say that a member is gone. */
const PROBE_WAIT_MS = 3000;

/** Notices when the other end of a call is gone, and which members have stopped answering. */
export class Watchdog {
  private timer?: NodeJS.Timeout;
  /** When each member was first sent a call after its last word. */
  private readonly awaited = new Map<string, number>();
  /** When each member was first probed after its last word. */
  private readonly unanswered = new Map<string, number>();
  private readonly probing = new Set<string>();

  constructor(
    private readonly nats: NatsConnection,
    private readonly subjects: Subjects,
    private readonly entries: ReadonlyMap<string, Entry>,
  ) {}

  /** Call it for each new entry. It sleeps while there is nothing to watch. */
  wake(): void {
    this.timer ??= setInterval(() => this.check(), TICK_MS).unref();
  }

  expect(member: string): void {
    this.wake();
    if (!this.awaited.has(member)) this.awaited.set(member, Date.now());
  }

  heard(member: string): void {
    this.awaited.delete(member);
    this.unanswered.delete(member);
  }

  isSilent(member: string): boolean {
    const since = this.unanswered.get(member);
    return since !== undefined && Date.now() - since > SILENT_MS;
  }

  /** The keys that a member has; `'absent'` if it is not connected; nothing if it is slow to say. */
  async probe(
    member: string,
    keys: string[],
    timeout: number,
  ): Promise<string[] | 'absent' | undefined> {
    if (!this.unanswered.has(member)) this.unanswered.set(member, Date.now());
    const answer = await this.nats
      .request(this.subjects.probe(member), keys.join(' '), { timeout })
      .then(
        (reply) => reply.string().split(' '),
        (error: unknown) => (wasUnheard(error) ? ('absent' as const) : undefined),
      );
    if (answer) this.heard(member);
    else this.expect(member);
    return answer;
  }

  stop(): void {
    this.wake(); // So that nothing can later.
    clearInterval(this.timer);
  }

  /**
   * Asks the other side of each quiet channel whether it still has it. The broker keeps one
   * sender's messages in order, so a "no" cannot overtake the call itself or its reply.
   */
  private check(): void {
    if (!this.entries.size && !this.awaited.size) this.timer = void clearInterval(this.timer);
    const questions = new Map<string, Entry[]>();
    for (const [member, since] of this.awaited)
      if (Date.now() - since > TICK_MS) questions.set(member, []);
    for (const entry of this.entries.values()) {
      if (Date.now() - entry.channel.heardAt < QUIET_MS) continue;
      const suspects = suspectsOf(entry);
      if (!suspects.length) entry.channel.close(lostPeer(entry.channel));
      for (const member of suspects) {
        if (!questions.has(member)) questions.set(member, []);
        questions.get(member)?.push(entry);
      }
    }
    for (const [member, entries] of questions)
      if (!this.probing.has(member))
        void this.ask(
          member,
          entries.sort((a, b) => a.channel.heardAt - b.channel.heardAt).slice(0, 1000),
        );
  }

  private async ask(member: string, entries: Entry[]): Promise<void> {
    const theirs = ({ channel }: Entry): string => keyOf(channel.id, !channel.isCaller);
    this.probing.add(member);
    const askedAt = Date.now();
    const answer = await this.probe(member, entries.map(theirs), PROBE_WAIT_MS);
    this.probing.delete(member);
    if (!answer) return;

    const held = new Set(answer === 'absent' ? [] : answer);
    for (const entry of entries) {
      // It has been offered to another member since.
      if (entry.offer && entry.channel.heardAt >= askedAt) continue;
      if (held.has(theirs(entry)))
        Object.assign(entry.channel, { peer: member, heardAt: Date.now() });
      else (entry.denials ??= new Set()).add(member);
      if (!suspectsOf(entry).length) entry.channel.close(lostPeer(entry.channel));
    }
  }
}

/** The members that may still have the other end. */
function suspectsOf({ channel, queue, target, denials }: Entry): string[] {
  const known = channel.peer ?? target;
  return (known === undefined ? (queue?.candidates() ?? []) : [known]).filter(
    (member) => !denials?.has(member),
  );
}

export function lostPeer({ isCaller }: Channel): Error {
  return isCaller
    ? failure(
        'REPLICA_LOST',
        'The replica that had the call is gone. The call may have run in part.',
      )
    : failure('CALL_CANCELLED', 'The caller is gone');
}
