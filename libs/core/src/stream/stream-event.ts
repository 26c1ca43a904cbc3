import { isRecord } from '#config';
import { codeForStatus, type Fault, isErrorStatus, publicMessage } from '../errors/fault.js';

/** The events that FrameX knows. A stream may use any other name too. */
export const StreamEventType = {
  MESSAGE_CHUNK: 'message_chunk',
  DEBUG: 'debug',
  /** Ends the stream. */
  FINISH: 'finish',
  /** Ends the stream as a failure. */
  ERROR: 'error',
} as const;
export type StreamEventType = (typeof StreamEventType)[keyof typeof StreamEventType];

export interface StreamEvent<Data = unknown> {
  readonly event: string;
  readonly data: Data;
}

// Tells an event from a yielded object that happens to have the same keys.
const IS_EVENT = Symbol('framex.event');

export function createEvent(event: string, data: unknown): StreamEvent {
  return Object.defineProperty({ event, data }, IS_EVENT, { value: true });
}

export function isEvent(value: unknown): value is StreamEvent {
  return typeof value === 'object' && value !== null && IS_EVENT in value;
}

/**
 * An event of a chosen type, for a stream to yield. Text becomes `{ content }`.
 *
 * @example
 * yield makeStreamEvent(StreamEventType.DEBUG, { tokens: 12 });
 */
export function makeStreamEvent(type: string, data?: unknown): StreamEvent {
  if (!/^[^\r\n]+$/.test(type)) throw new TypeError("An event's type must be one line of text.");
  if (data === undefined) return createEvent(type, {});
  if (Buffer.isBuffer(data)) return createEvent(type, { content: data.toString() });
  return createEvent(type, typeof data === 'object' && data !== null ? data : { content: data });
}

export function formatEvent(event: string, data: unknown): string {
  return `event: ${event}\ndata: ${JSON.stringify(data)}\n\n`;
}

/** The data of an `error` event. It has a `code` only where the status does not imply it. */
export function errorEventData(fault: Fault): Record<string, unknown> {
  return {
    status: fault.status,
    message: publicMessage(fault),
    ...(fault.code === codeForStatus(fault.status) ? {} : { code: fault.code }),
    ...(isRecord(fault.data) && 'detail' in fault.data ? { detail: fault.data.detail } : {}),
  };
}

export function faultOfErrorEvent(data: unknown): Fault {
  const {
    status: given,
    message,
    content,
    code,
    detail,
  } = isRecord(data) ? data : ({ message: data } as Record<string, unknown>);
  const status = isErrorStatus(given) ? given : 500;
  const text = message ?? content ?? data;
  return {
    status,
    code: typeof code === 'string' ? code : codeForStatus(status),
    message: typeof text === 'string' ? text : JSON.stringify(text),
    data: detail === undefined ? undefined : { detail },
  };
}
