import type { Channel } from './channel.js';
import type { FrameHeader } from './frame.js';

/** Any of the members that serve an API or a kind of task. */
export interface Queue {
  readonly name: string;
  readonly what: string;
  /** The unit whose places its calls take, and how many each member has. */
  readonly unit?: { readonly name: string; readonly places?: number };
  /** All that the broker might pick. */
  candidates(): string[];
  /** Those that the caller may pick from. None if one of them can be picked by the broker alone. */
  takers(): string[];
  /** Asked when there is no taker: why the broker may not pick either, if it may not. */
  refusal?(): Error | undefined;
}

export type Destination = { readonly member: string } | Queue;

export type OwnHeader = Omit<FrameHeader, 'channel' | 'from'>;

/** One end of a call, and what is known of where the other is. */
export interface Entry {
  readonly channel: Channel;
  readonly queue?: Queue;
  /** The member that was picked for it. */
  target?: string;
  pickedAt?: number;
  /** Its first frame, for another member if this one does not take it. */
  offer?: {
    readonly header: OwnHeader;
    readonly chunks: Buffer[];
    readonly tried: Map<string, 'full' | 'gone'>;
  };
  /** Where its last frame went. */
  subject?: string;
  /** Members that have said that they do not have this call. */
  denials?: Set<string>;
}

/** A member that calls itself has both ends of a channel, so the keys tell them apart. */
export function keyOf(channel: string, isCaller: boolean): string {
  return `${isCaller ? 'out' : 'in'}_${channel}`;
}
