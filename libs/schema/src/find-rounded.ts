import { isRecord, losesDigits } from '#common';
import { type Issues, MAX_NESTING } from './issue.js';

export const TOO_LONG_A_NUMBER =
  'a whole number within ±(2^53 − 1), since a longer one loses digits';

const LONG_NUMBER = /-?\d[\d.]{15,400}(?:e\+?\d+)?/gi;

/** Adds an issue for each number in a value that lost digits when it was read. */
export function findRounded(
  value: unknown,
  isRounded: (number: number) => boolean,
  issues: Issues,
  loc = issues.path,
): void {
  const path = [...loc];
  const seen = new Set<unknown>();
  const visit = (part: unknown): void => {
    if (typeof part === 'number' && isRounded(part))
      issues.add('number_too_long', `Input should be ${TOO_LONG_A_NUMBER}`, path);
    if (
      typeof part !== 'object' ||
      part === null ||
      ArrayBuffer.isView(part) ||
      path.length > MAX_NESTING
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
      path.push(key);
      visit(item);
      path.pop();
    }
  };
  visit(value);
}

/** The same for what a schema, a pipe or a transform of the user's has made of JSON, whose texts it may have read as numbers. */
export function findRoundedTexts(
  given: unknown,
  made: unknown,
  issues: Issues,
  loc = issues.path,
): void {
  const rounded: number[] = [];
  collectRounded(given, rounded);
  if (!rounded.length) return;
  const known = new Set(rounded);
  findRounded(made, (number) => known.has(number), issues, loc);
}

function collectRounded(value: unknown, rounded: number[]): void {
  if (typeof value === 'string') {
    if (value.length < 16) return;
    for (const text of value.match(LONG_NUMBER) ?? [])
      if (losesDigits(text)) rounded.push(Number(text));
  } else if (Array.isArray(value)) {
    for (const item of value) collectRounded(item, rounded);
  } else if (typeof value === 'object' && value && !ArrayBuffer.isView(value)) {
    for (const key in value) collectRounded(value[key as keyof object], rounded);
  }
}
