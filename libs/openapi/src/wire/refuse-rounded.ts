import { isRecord } from '#common';
import { invalidInput } from '#core';
import { Issues, MAX_NESTING, TOO_LONG_A_NUMBER } from '#schema';

/** Fails if a value has a number that lost digits when its JSON was parsed. */
export function refuseRounded(
  value: unknown,
  loc: (string | number)[],
  isRounded: (number: number) => boolean,
): void {
  const issues = new Issues();
  const seen = new Set<unknown>();
  const visit = (part: unknown): void => {
    if (typeof part === 'number' && isRounded(part))
      issues.add('number_too_long', `Input should be ${TOO_LONG_A_NUMBER}`);
    if (
      typeof part !== 'object' ||
      part === null ||
      ArrayBuffer.isView(part) ||
      issues.path.length > MAX_NESTING
    )
      return;
    // Only what a transform has made can contain itself.
    if (!Array.isArray(part) && !isRecord(part) && seen.size === seen.add(part).size) return;
    const entries =
      part instanceof Map || Array.isArray(part)
        ? part.entries()
        : part instanceof Set
          ? [...part].entries()
          : Object.entries(part);
    for (const [key, item] of entries as Iterable<[string | number, unknown]>) {
      if (issues.full) return;
      issues.path.push(key);
      visit(item);
      issues.path.pop();
    }
  };
  issues.path = [...loc];
  visit(value);
  if (issues.list.length) throw invalidInput(issues.list);
}
