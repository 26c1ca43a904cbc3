import { bytesOf, isRecord } from '#common';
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
  /** An `EventSource` that reconnects sends the last one as `Last-Event-ID`. */
  readonly id?: string;
  /** Milliseconds that an `EventSource` waits before it reconnects. */
  readonly retry?: number;
}

// Tells an event from a yielded object that happens to have the same keys.
const IS_EVENT = Symbol('framex.event');

export function createEvent(
  event: string,
  data: unknown,
  { id, retry }: Pick<StreamEvent, 'id' | 'retry'> = {},
): StreamEvent {
  const created = {
    event,
    data,
    ...(id !== undefined && { id }),
    ...(retry !== undefined && { retry }),
  };
  return Object.defineProperty(created, IS_EVENT, { value: true });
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
export function makeStreamEvent(type: string, data?: unknown): StreamEvent;
/** With the `id` and `retry` that an `EventSource` resumes by. */
export function makeStreamEvent(
  type: string,
  data?: unknown,
  resume?: { id?: string | number; retry?: number },
): StreamEvent;
export function makeStreamEvent(
  type: string,
  data?: unknown,
  { id, retry }: { id?: string | number; retry?: number } = {},
): StreamEvent {
  if (!/^[^\r\n]+$/.test(type)) throw new TypeError("An event's type must be one line of text.");
  const resume = { id: id?.toString(), retry };
  if (/[\r\n\0]/.test(resume.id ?? ''))
    throw new TypeError("An event's id must be one line of text.");
  if (retry !== undefined && !(Number.isSafeInteger(retry) && retry >= 0))
    throw new TypeError("An event's retry must be a whole number of milliseconds.");
  if (data === undefined) return createEvent(type, {}, resume);
  const bytes = bytesOf(data);
  if (bytes) return createEvent(type, { content: bytes.toString() }, resume);
  return createEvent(
    type,
    typeof data === 'object' && data !== null ? data : { content: data },
    resume,
  );
}

export function formatEvent(
  event: string,
  data: unknown,
  { id, retry }: Pick<StreamEvent, 'id' | 'retry'> = {},
  toJson: (data: unknown) => string = JSON.stringify,
): string {
  const resume =
    (id === undefined ? '' : `id: ${id}\n`) + (retry === undefined ? '' : `retry: ${retry}\n`);
  return `event: ${event}\n${resume}data: ${toJson(data)}\n\n`;
}

/** The data of an `error` event. It has a `code` only where the status does not imply it. */
export function errorEventData(fault: Fault): Record<string, unknown> {
  return {
    status: fault.status,
    message: publicMessage(fault),
    ...(fault.code === codeForStatus(fault.status) ? {} : { code: fault.code }),
    ...(isRecord(fault.data) && 'detail' in fault.data ? { detail: fault.data.detail } : {}),
    ...(fault.fields && { data: fault.data }),
  };
}

export function faultOfErrorEvent(data: unknown): Fault {
  const {
    status: given,
    message,
    content,
    code,
    detail,
    data: own,
  } = isRecord(data) ? data : ({ message: data } as Record<string, unknown>);
  const status = isErrorStatus(given) ? given : 500;
  const text = message ?? content ?? data;
  return {
    status,
    code: typeof code === 'string' ? code : codeForStatus(status),
    message: typeof text === 'string' ? text : JSON.stringify(text),
    data: own ?? (detail === undefined ? undefined : { detail }),
  };
}
