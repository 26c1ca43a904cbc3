import { isUtf8 } from 'node:buffer';
import { STATUS_CODES } from 'node:http';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { charsetOf, decodeText, isRecord, parseExactly } from '#common';
import {
  codeForStatus,
  eventIterator,
  failure,
  type Fault,
  faultOfErrorEvent,
  isErrorStatus,
  PluginApiError,
  type StreamEvent,
  StreamEventType,
} from '#core';
import { decodedBody } from './decoded-body.js';
import { parseEvents } from './parse-events.js';

/** Marks a file, whatever its content type, so that a caller behind a proxy gets a Buffer too. */
export const FILE_HEADER = 'x-framex-file';

export interface IncomingReply {
  readonly status: number;
  readonly headers: Record<string, unknown>;
  readonly body: Readable;
}

interface Envelope {
  status: number;
  message: unknown;
  code?: unknown;
  data?: unknown;
}

interface Expectations {
  /** Envelope statuses, beside 2xx, that succeed. */
  readonly legalCodes: readonly number[];
  readonly stream?: boolean;
  /** The reply is an upstream's, so what it says of a failure of its own is not for our clients. */
  readonly isForeign?: boolean;
}

/** `said` is the body or the event that told of the fault. An envelope's `stated` status may be none of HTTP's. */
type Fail = (fault: Fault, said?: Buffer | string, stated?: number) => PluginApiError;

const MAX_LOGGED = 8192;
const CHARSET_ADVICE = 'It must send UTF-8, or name its charset in Content-Type';

/**
 * An HTTP reply as the result of a call. A FrameX envelope is unwrapped, an event stream becomes
 * events, and a failure is thrown.
 */
export async function readReply(given: IncomingReply, expects: Expectations): Promise<unknown> {
  const { status, headers } = given;
  const body = decodedBody(headers, given.body);
  const reply = { status, headers, body };
  const fail: Fail = (fault, said, stated = fault.status) => {
    const isCrash = status >= 500 || (isErrorStatus(stated) && stated >= 500);
    const shown = expects.isForeign && isCrash ? withheld(fault, said) : fault;
    return new PluginApiError({ ...shown, relayed: true });
  };
  const type = headerOf(reply, 'content-type').toLowerCase();
  const isRaw = headerOf(reply, 'x-raw-output') === 'True';
  const isEvents = type.startsWith('text/event-stream');
  // A stream that is not server-sent events gives its text as it comes.
  const isText = isRaw
    ? headers['content-length'] === undefined && !type.includes('json')
    : expects.stream && !isEvents && !type.includes('json');
  if (isText && status < 300) return textOf(body, charsetOf(type));
  if (isEvents) {
    const events = eventsOf(reply, fail);
    if (status < 300) return events;
    await events.next(); // Throws the `error` event, if it starts with one.
    body.destroy();
    throw fail(faultOfReply(status, undefined, reply));
  }

  const bytes = await buffer(body);
  const isDownload =
    headers[FILE_HEADER] !== undefined ||
    /^attachment/i.test(headerOf(reply, 'content-disposition'));
  const value = isDownload && status < 300 ? bytes : decode(bytes, type, status);
  if (isEnvelope(value) && !isRaw) {
    const succeeded = status < 300 && value.status >= 200 && value.status < 300;
    if (
      succeeded ||
      (expects.legalCodes.includes(value.status) && (status < 300 || status === value.status))
    )
      return value.data ?? null;
    const stated = isErrorStatus(value.status) || status < 300 ? value.status : status;
    throw fail(faultOfReply(stated, value, reply), bytes, stated);
  }
  if (status < 300) return value;

  // FastAPI says `detail`, Nest and most others `message`.
  const fields = isRecord(value) ? value : {};
  const isData =
    type.includes('json') &&
    typeof value !== 'string' &&
    !Buffer.isBuffer(value) &&
    (value ?? undefined) !== undefined;
  const message = [
    fields.detail,
    fields.message,
    fields.error,
    /^text\/plain|json/.test(type) && value,
    status === 500 && isData && JSON.stringify(value),
  ].find((text) => typeof text === 'string');
  const envelope = { status, message, code: fields.code, data: isData ? value : undefined };
  throw fail(faultOfReply(status, envelope, reply), bytes);
}

/** A client gets the status and `Retry-After`. The log gets what the upstream said, in the place of a stack. */
function withheld(
  { status, code, message, data, headers }: Fault,
  said: Buffer | string = '',
): Fault {
  const retryAfter = headers?.['Retry-After'];
  return {
    status,
    code: codeForStatus(status),
    message,
    hidden: true,
    withheld: { code, data },
    headers: retryAfter ? { 'Retry-After': retryAfter } : undefined,
    stack: `The upstream answered ${status}: ${said.toString().slice(0, MAX_LOGGED)}`,
  };
}

function headerOf({ headers }: IncomingReply, name: string): string {
  const [value] = [headers[name]].flat();
  return typeof value === 'string' ? value : '';
}

function decode(bytes: Buffer, type: string, status: number): unknown {
  if (!bytes.length && !type.startsWith('text/')) return null;
  if (/^[^;]*[/+]json\s*(;|$)/.test(type)) {
    try {
      // Servers often name a charset that their JSON is not in, so UTF-8 comes first.
      return parseExactly(decodeText(bytes, isUtf8(bytes) ? 'utf-8' : charsetOf(type)));
    } catch {
      if (status < 300)
        throw failure(
          'UPSTREAM_FAILED',
          `The upstream sent JSON that cannot be read${isUtf8(bytes) ? '' : `. ${CHARSET_ADVICE}`}`,
        );
      return undefined;
    }
  }
  if (!/^text\/|[/+]xml/.test(type)) return bytes;
  try {
    return decodeText(bytes, charsetOf(type));
  } catch {
    return bytes;
  }
}

function isEnvelope(value: unknown): value is Envelope {
  if (!isRecord(value) || typeof value.status !== 'number' || !('message' in value)) return false;
  return (
    value.is_middleware_error === true ||
    (typeof value.timestamp === 'string' &&
      /^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$/.test(value.timestamp))
  );
}

function faultOfReply(given: number, envelope: Envelope | undefined, reply: IncomingReply): Fault {
  const location = headerOf(reply, 'location');
  const status = isErrorStatus(given) || (location && given >= 300 && given < 400) ? given : 502;
  const {
    message = STATUS_CODES[given] ?? `Status ${given}`,
    data = location ? { location } : undefined,
  } = envelope ?? {};
  const code =
    envelope?.code ??
    (isRecord(message) ? message.code : undefined) ??
    (status === given ? codeForStatus(status) : given);
  const retryAfter = headerOf(reply, 'retry-after');
  return {
    status,
    code: typeof code === 'string' ? code : JSON.stringify(code),
    message: typeof message === 'string' ? message : JSON.stringify(message),
    data: status === 500 ? undefined : data,
    headers: {
      ...(location ? { Location: location } : {}),
      ...(retryAfter ? { 'Retry-After': retryAfter } : {}),
    },
  };
}

function brokeOff(): Error {
  return failure('UPSTREAM_FAILED', 'The upstream broke off in the middle of a stream');
}

async function* textOf(body: Readable, charset?: string): AsyncGenerator<string> {
  try {
    const decoder = new TextDecoder(charset, { fatal: true });
    for await (const chunk of body) yield decoder.decode(chunk as Buffer, { stream: true });
    decoder.decode(); // Throws if the last character is incomplete.
  } catch (error) {
    body.destroy();
    if (String((error as { code?: unknown }).code).startsWith('ERR_ENCODING'))
      throw failure('UPSTREAM_FAILED', `The upstream's text cannot be decoded. ${CHARSET_ADVICE}`);
    throw error instanceof PluginApiError ? error : brokeOff();
  }
}

function eventsOf({ body }: IncomingReply, fail: Fail): AsyncIterableIterator<StreamEvent> {
  const events = parseEvents(body);
  const next = async (): Promise<IteratorResult<StreamEvent>> => {
    const step = await events.next().catch((error: unknown) => {
      throw error instanceof PluginApiError ? error : brokeOff();
    });
    if (step.done || step.value.event !== StreamEventType.ERROR) return step;
    body.destroy();
    throw fail(faultOfErrorEvent(step.value.data), JSON.stringify(step.value.data));
  };
  return eventIterator(next, () => body.destroy());
}
