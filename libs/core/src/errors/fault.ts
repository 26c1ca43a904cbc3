import { STATUS_CODES } from 'node:http';
import { HttpException } from '@nestjs/common';
import { isRecord, messageOf } from '#common';

/** A failure as plain data: what crosses a thread, the cluster or the wire. */
export interface Fault {
  readonly status: number;
  readonly code: string;
  readonly message: string;
  /** The error was unexpected: its text is for the log and for plugins, never for a client. */
  readonly hidden?: boolean;
  /** It happened in another process, which has reported it. */
  readonly relayed?: boolean;
  /** The process that had the call said nothing, so it has not counted it. */
  readonly unanswered?: boolean;
  /** The envelope's `data`. */
  readonly data?: unknown;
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
  if (error instanceof Error && FAULT in error) return error[FAULT] as Fault;
  if (!(error instanceof HttpException)) {
    const stack = error instanceof Error ? error.stack : undefined;
    return {
      status: 500,
      code: codeForStatus(500),
      message: messageOf(error),
      hidden: true,
      stack,
    };
  }
  const status = error.getStatus();
  const response = error.getResponse();
  const body = isRecord(response) ? response : {};
  const own = error as { code?: unknown; errorCode?: unknown };
  const code = [body.code, own.errorCode, own.code].find(
    (value) => typeof value === 'string' || typeof value === 'number',
  );
  return {
    status,
    code: String(code ?? codeForStatus(status)),
    message: Array.isArray(body.message) ? body.message.join('; ') : error.message,
    data: body.data,
  };
}

export function publicMessage(fault: Fault): string {
  return fault.hidden ? 'Internal Server Error' : fault.message;
}
