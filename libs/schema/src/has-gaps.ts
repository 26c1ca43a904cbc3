import { isRecord } from '#common';

export const LIST_WITH_GAPS = 'Input should be a list, whose items are numbered from 0 with no gap';

/** Whether a form or a query has numbered its items in a way that gives an object, as `a[1]` and `a[5]` do. */
export function hasGaps(value: unknown): boolean {
  return isRecord(value) && Object.keys(value).some((key) => /^\d+$/.test(key));
}
