import type { Fault } from '#core';

/** As the longest `delay`. */
const LONGEST_MS = 1e13;

/** The time before which a failure's `Retry-After` asks not to try again. It has seconds or a date. */
export function retryAfter({ headers = {} }: Fault, now: number): number {
  const [, value = ''] =
    Object.entries(headers).find(([name]) => name.toLowerCase() === 'retry-after') ?? [];
  const pause = Number.isNaN(Number(value)) ? Date.parse(value) - Date.now() : Number(value) * 1000;
  return now + (pause > 0 ? Math.min(Math.ceil(pause), LONGEST_MS) : 0);
}
