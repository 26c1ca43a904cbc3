import { isRecord, parseRecord } from '#common';

export const PROTOCOL_VERSION = 2;

/** The first line of every message. `docs/cluster-protocol.md` describes the protocol. */
export interface FrameHeader {
  /** Made by the caller, and unique in the cluster. */
  channel: string;
  /** The sender's member id. */
  from: string;
  /** It goes from the callee to the caller. */
  reply?: boolean;
  /** Counts the sender's frames from 0, so that a lost one shows. */
  seq: number;
  /** What the bytes are about. The caller's comes in its first frame. */
  head?: Record<string, unknown>;
  /** The sender has no more bytes. */
  end?: boolean;
  /** The sender has read this many more bytes, and the other side may send as many. */
  credit?: number;
  /** The sender gives up, for this reason. */
  abort?: string;
  /** With a caller's `abort`: the code of its reason, where that is not `CALL_CANCELLED`. */
  code?: string;
  /** With a caller's `abort`: its client has left, so a change that has begun is to be completed. */
  abandoned?: true;
  /** In a first frame to one member: the queue that the call is for. */
  queue?: string;
  /** With `queue`: another member may have room, so this one need not queue the call. */
  ifFree?: boolean;
  /** The callee has not begun the call, and leaves it to another. */
  declined?: 'full' | 'gone';
}

const ID = /^[\w-]{1,80}$/;

export function encodeFrame(header: FrameHeader, chunks: readonly Uint8Array[]): Buffer {
  return Buffer.concat([
    Buffer.from(`${JSON.stringify({ v: PROTOCOL_VERSION, ...header })}\n`),
    ...chunks,
  ]);
}

/** Nothing if it is not a frame of this version. */
export function decodeFrame(
  message: Uint8Array,
): { header: FrameHeader; bytes: Buffer } | undefined {
  const whole = Buffer.from(message.buffer, message.byteOffset, message.length);
  const split = whole.indexOf(10);
  const header = split < 0 ? undefined : parseRecord(whole.toString('utf8', 0, split));
  return isHeader(header) ? { header, bytes: whole.subarray(split + 1) } : undefined;
}

function isHeader(value: unknown): value is FrameHeader {
  if (!isRecord(value) || value.v !== PROTOCOL_VERSION) return false;
  const { channel, from, seq, head = {}, credit = 0, abort = '' } = value;
  const isId = (id: unknown): boolean => typeof id === 'string' && ID.test(id);
  const isCount = (count: unknown): boolean => Number.isSafeInteger(count) && Number(count) >= 0;
  return (
    isId(channel) &&
    isId(from) &&
    isCount(seq) &&
    isCount(credit) &&
    isRecord(head) &&
    typeof abort === 'string'
  );
}
