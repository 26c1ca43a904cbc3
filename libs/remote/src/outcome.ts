import { deserialize, serialize } from 'node:v8';
import { HttpException } from '@nestjs/common';
import { messageOf } from '#common';
import { failure, type Fault, faultOf, PluginApiError } from '#core';
import { toPlain } from '#schema';
import { type Detail, packDetail, unpackDetail } from './error-details.js';

// Cloning an error drops its class and its fields, so they travel as data. A member of release
// 50335a0 sends no `detail`, and reads none.
type Outcome =
  | { value: unknown }
  | { fault: Fault; stack?: string; detail?: Detail }
  | {
      error: { name: string; message: string; stack?: string; status?: unknown; code?: unknown };
      detail?: Detail;
    };

export async function packOutcome(label: string, work: () => unknown): Promise<Buffer> {
  let value: unknown;
  try {
    value = await work();
  } catch (error) {
    return serialize(describe(error));
  }
  try {
    return serialize({ value });
  } catch (error) {
    return serialize(
      describe(
        failure(
          'TASK_FAILED',
          `The result of ${label} cannot be cloned (${messageOf(error).slice(0, 120)}). Return plain data.`,
        ),
      ),
    );
  }
}

function describe(error: unknown): Outcome {
  const {
    name = 'Error',
    stack,
    status,
    code,
  } = Object(error) as Partial<Error> & { status?: unknown; code?: unknown };
  const detail = packDetail(error);
  if (error instanceof HttpException)
    return { fault: toPlain(faultOf(error)) as Fault, stack, detail };
  const simple = (field: unknown): unknown =>
    typeof field === 'object' || typeof field === 'function' || typeof field === 'symbol'
      ? undefined
      : field;
  return {
    error: { name, message: messageOf(error), stack, status: simple(status), code: simple(code) },
    detail,
  };
}

export function unpackOutcome(bytes: Uint8Array): unknown {
  const outcome = deserialize(bytes) as Outcome;
  if ('value' in outcome) return outcome.value;
  const { detail } = outcome;
  if ('error' in outcome)
    throw detail
      ? unpackDetail(detail)
      : Object.assign(new Error(outcome.error.message), outcome.error);
  const { fault, stack } = outcome;
  const error = Object.assign(new PluginApiError({ ...fault, stack }), { stack });
  throw detail ? unpackDetail(detail, error) : error;
}
