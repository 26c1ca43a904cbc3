import { sha256 } from '#common';
import { PROTOCOL_VERSION } from './frame.js';

/** NATS allows few characters in subjects and keys, and names may have any. */
export function tokenOf(name: string): string {
  return sha256(name).slice(0, 32);
}

/** Every subject that a service uses. */
export class Subjects {
  private readonly root: string;

  constructor(namespace: string) {
    this.root = `${namespace}.v${PROTOCOL_VERSION}`;
  }

  /** A queue group: the broker gives each new call to one of its members. */
  queue(name: string): string {
    return `${this.root}.queue.${tokenOf(name)}`;
  }

  /** New calls for one member, which listens for as long as it is in any queue. */
  calls(id: string): string {
    return `${this.root}.calls.${id}`;
  }

  /** Says that a member's record has changed. */
  get changed(): string {
    return `${this.root}.changed`;
  }

  /** What a member tells all others, with no answer. */
  get news(): string {
    return `${this.root}.news`;
  }

  /** Frames for one member. */
  member(id: string): string {
    return `${this.root}.member.${id}`;
  }

  /** An abort from a caller that does not yet know who has its call. */
  get everyone(): string {
    return `${this.root}.everyone`;
  }

  /** Asks a member which of some channels it has. */
  probe(id: string): string {
    return `${this.root}.probe.${id}`;
  }

  /** Where the broker says that a frame of this channel had no receiver. */
  bounce(id: string, channel: string): string {
    return `${this.root}.bounce.${id}.${channel}`;
  }
}
