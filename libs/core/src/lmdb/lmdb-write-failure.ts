import { messageOf } from '#common';
import { failure } from '../errors/failure.js';
import { PluginApiError } from '../errors/plugin-api-error.js';

/** lmdb rejects a second promise with the reason, which ends the process unless it is heard. */
export async function lmdbWriteFailure(error: unknown, subject: string): Promise<Error> {
  if (error instanceof PluginApiError) return error;
  const cause = await (error as { commitError?: Promise<never> }).commitError?.catch(
    (reason: unknown) => reason,
  );
  return failure(
    'STORE_WRITE_FAILED',
    `${subject} could not write, and has not changed: ${messageOf(cause ?? error)}`,
  );
}
