import { invalidInput } from '#core';
import { findRounded, Issues } from '#schema';

/** Fails if a value has a number that lost digits when its JSON was parsed. */
export function refuseRounded(
  value: unknown,
  loc: (string | number)[],
  isRounded: (number: number) => boolean,
): void {
  const issues = new Issues();
  findRounded(value, isRounded, issues, loc);
  if (issues.list.length) throw invalidInput(issues.list);
}
