import { messageOf } from '#common';
import { failure } from '../errors/failure.js';
import { PluginApiError } from '../errors/plugin-api-error.js';

/** lmdb rejects a second promise with the reason, which ends the process unless it is heard. */
export async function causeOf(error: unknown): Promise<unknown> {
  const { commitError } = error as { commitError?: Promise<never> };
  return (await commitError?.catch((reason: unknown) => reason)) ?? error;
}

export async function lmdbWriteFailure(error: unknown, subject: string): Promise<Error> {
  if (error instanceof PluginApiError) return error;
  return failure(
    'STORE_WRITE_FAILED',
    `${subject} could not write, and has not changed: ${messageOf(await causeOf(error))}`,
  );
}
