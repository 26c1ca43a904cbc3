import { inspect } from 'node:util';

export function messageOf(error: unknown): string {
  if (typeof error !== 'object' || error === null) return String(error);
  const { message } = error as { message?: unknown };
  return typeof message === 'string' ? message : inspect(error, { breakLength: Infinity });
}
