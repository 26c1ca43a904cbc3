import { STATUS_CODES } from 'node:http';
import { HttpException } from '@nestjs/common';
import { isRecord, messageOf, stackOf } from '#common';
import { toPlain } from '#schema';
import { headersOf } from './with-headers.js';

/** A failure as plain data: what crosses a thread, the cluster or the wire. */
export interface Fault {
  readonly status: number;
  readonly code: string;
  readonly message: string;
  /** The error was unexpected: its text is for the log and for plugins, never for a client. */
  readonly hidden?: boolean;
  /** The code and data of an upstream's own failure. A calling plugin gets them in place of the two that a client gets. */
  readonly withheld?: { readonly code: string; readonly data?: unknown };
  /** It happened in another process, which has reported it. */
  readonly relayed?: boolean;
  /** The process that had the call said nothing, so it has not counted it. */
  readonly unanswered?: boolean;
  /** The envelope's `data`. */
  readonly data?: unknown;
  /** The other fields of an `HttpException`'s response, such as `errors`. */
  readonly fields?: Record<string, unknown>;
  readonly headers?: Record<string, string>;
  readonly stack?: string;
}

export const FAULT = Symbol('framex.fault');

export function codeForStatus(status: number): string {
  if (status === 422) return 'VALIDATION_FAILED';
  return (STATUS_CODES[status] ?? 'Error').toUpperCase().replace(/\W+/g, '_');
}

export function isErrorStatus(status: unknown): status is number {
  return Number.isInteger(status) && Number(status) >= 400 && Number(status) <= 599;
}

export function faultOf(error: unknown): Fault {
  if (error instanceof Error && FAULT in error) {
    const [fault, headers] = [error[FAULT] as Fault, headersOf(error)];
    return headers ? { ...fault, headers: { ...fault.headers, ...headers } } : fault;
  }
  if (isRefusalOfExpress(error)) {
    const { status, expose, message } = error;
    const text = expose ? message : (STATUS_CODES[status] ?? 'Error');
    return { status, code: codeForStatus(status), message: text };
  }
  if (!(error instanceof HttpException)) {
    return {
      status: 500,
      code: codeForStatus(500),
      message: messageOf(error),
      hidden: true,
      stack: stackOf(error),
    };
  }
  const status = error.getStatus();
  const response = error.getResponse();
  const body = plainBodyOf(response);
  const fields = ownFieldsOf(body, status);
  const own = error as { code?: unknown; errorCode?: unknown };
  const code = [body.code, own.errorCode, own.code].find(
    (value) => typeof value === 'string' || typeof value === 'number',
  );
  return {
    status,
    code: String(code ?? codeForStatus(status)),
    message: Array.isArray(body.message) ? body.message.join('; ') : error.message,
    data: body.data ?? fields,
    fields,
    headers: headersOf(error),
  };
}

/** One of `http-errors`, as `res.sendFile` gives for an absent file or a range past its end. Nest honours these too. */
function isRefusalOfExpress(error: unknown): error is Error & { status: number; expose: boolean } {
  if (!(error instanceof Error) || !('expose' in error)) return false;
  const { status, statusCode } = error as { status?: unknown; statusCode?: unknown };
  return isErrorStatus(status) && status < 500 && status === statusCode;
}

/** As JSON would carry it, so that a caller in this process gets what one in another does. */
function plainBodyOf(response: unknown): Record<string, unknown> {
  // An instance, such as a database's error, may hold what no client should see.
  if (!isRecord(response)) return {};
  try {
    return Object(toPlain(response)) as Record<string, unknown>;
  } catch {
    const { code, message } = response;
    return { code, message };
  }
}

/** Those that a fault has no other place for, and that Nest has not added by itself. */
function ownFieldsOf(body: Record<string, unknown>, status: number): Fault['fields'] {
  const own = Object.entries(body).filter(
    ([key, value]) =>
      !['statusCode', 'message', 'code', 'errorCode', 'data'].includes(key) &&
      !(key === 'status' && value === status) &&
      !(key === 'error' && typeof value === 'string' && 'statusCode' in body),
  );
  return own.length ? Object.fromEntries(own) : undefined;
}

export function publicMessage(fault: Fault): string {
  return fault.hidden ? (STATUS_CODES[fault.status] ?? 'Internal Server Error') : fault.message;
}
