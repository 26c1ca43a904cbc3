import { type Issue, MAX_ISSUES, WouldChange } from '#schema';
import type { Fault } from './fault.js';
import { PluginApiError } from './plugin-api-error.js';

/** Every error that the framework itself raises, with its status. `docs/errors.md` explains each. */
export const ERROR_STATUSES = {
  LOGIN_FAILED: 400,
  UNAUTHORIZED: 401,
  SCOPE_MISSING: 403,
  LOGIN_REFUSED: 403,
  ORIGIN_REFUSED: 403,
  NOT_FOUND: 404,
  API_NOT_FOUND: 404,
  PLUGIN_NOT_FOUND: 404,
  METHOD_NOT_ALLOWED: 405,
  BODY_TIMEOUT: 408,
  PLUGIN_LOCKED: 409,
  JOB_KEY_CONFLICT: 409,
  BODY_TOO_LARGE: 413,
  STORE_VALUE_TOO_LARGE: 413,
  VALIDATION_FAILED: 422,
  STORE_INPUT_INVALID: 422,
  CALL_CANCELLED: 499,
  API_NOT_DECLARED: 500,
  JOBS_UNAVAILABLE: 500,
  API_NOT_CALLABLE: 500,
  RESULT_INVALID: 500,
  EVENT_NOT_DECLARED: 500,
  EVENT_INVALID: 500,
  USER_INVALID: 500,
  CARRIER_FAILED: 500,
  STORE_FORMAT_UNKNOWN: 500,
  TASK_FAILED: 500,
  UPSTREAM_FAILED: 502,
  API_UNAVAILABLE: 503,
  PLUGIN_DISABLED: 503,
  PLUGIN_FAILED: 503,
  GUARD_MISSING: 503,
  QUEUE_FULL: 503,
  REPLICA_LOST: 503,
  JOB_LOST: 503,
  CLUSTER_UNAVAILABLE: 503,
  SHUTTING_DOWN: 503,
  JWKS_UNAVAILABLE: 503,
  UPSTREAM_UNAVAILABLE: 503,
  STORE_UNAVAILABLE: 503,
  STORE_WRITE_UNKNOWN: 503,
  NOT_READY: 503,
  DEADLINE_EXCEEDED: 504,
  UPSTREAM_TIMEOUT: 504,
  STORE_WRITE_FAILED: 507,
} as const;

export type ErrorCode = keyof typeof ERROR_STATUSES;

/** A 500 is a programmer's mistake, so its text goes to the log and not to the client. */
export function failure(
  code: ErrorCode,
  message: string,
  more?: Pick<Fault, 'data' | 'headers' | 'unanswered'>,
): PluginApiError {
  const status = ERROR_STATUSES[code];
  return new PluginApiError({ status, code, message, hidden: status === 500, ...more });
}

export function clientLeft(): PluginApiError {
  return failure('CALL_CANCELLED', 'The client left');
}

export function invalidInput(detail: Issue[]): PluginApiError {
  const faults = detail.slice(0, 3).map(({ loc, msg }) => `${loc.join('.')}: ${msg}`);
  const stopped = detail.length >= MAX_ISSUES ? `. Validation stopped at ${MAX_ISSUES} faults` : '';
  const more =
    detail.length > faults.length ? `; and ${detail.length - faults.length} more${stopped}` : '';
  return failure(
    'VALIDATION_FAILED',
    `Request validation failed: ${faults.join('; ').replaceAll('.; ', '; ')}${more}`,
    {
      data: { detail },
    },
  );
}

/** An argument that JSON would change is invalid input. Any other error stays as it is. */
export function blameInput(error: unknown): unknown {
  return error instanceof WouldChange
    ? invalidInput([{ type: 'json_type', loc: ['args'], msg: error.message }])
    : error;
}

/** For input to a call by name, or to a job, that is no object. */
export function notArguments(): PluginApiError {
  return invalidInput([
    { type: 'dict_type', loc: ['args'], msg: 'Input should be an object of arguments by name' },
  ]);
}
