import { maskText } from '#config';
import { type Fault, publicMessage } from '#core';
import type { Job } from './plugin-jobs.js';

const MAX_MESSAGE_LENGTH = 4000;

export type StoredError = Pick<Fault, 'status' | 'code' | 'message' | 'hidden'>;

/** The text of an unexpected error is masked. Any other was written for a client, and stays as it is. */
export function errorToStore({ status, code, message, hidden = false }: Fault): StoredError {
  const text = hidden ? maskText(message) : message;
  return { status, code, message: text.slice(0, MAX_MESSAGE_LENGTH), hidden };
}

/** As with the error of a call by name, a plugin can read an unexpected error's text, and a client that is sent it cannot. */
export function errorForPlugin(stored: StoredError): Job['error'] {
  // A record from release 0.1 has no `hidden`, and its text is not masked.
  const { status, code, message, hidden = status === 500 } = stored;
  if (!hidden) return { status, code, message };
  const forClient = { status, code, message: publicMessage({ ...stored, hidden }) };
  // Neither is enumerable, so a serialiser that ignores `toJSON` copies no text.
  return Object.defineProperties(
    { ...forClient },
    {
      message: { value: maskText(message), enumerable: false },
      toJSON: { value: () => forClient },
    },
  );
}

/** For the dashboard and the command line. */
export function errorForOperator({ status, code, message }: StoredError): Job['error'] {
  return { status, code, message: maskText(message) };
}
