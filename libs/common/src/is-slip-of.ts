import { distance } from 'fastest-levenshtein';

/** Whether two names differ only by case and separators or, if they are long, by one letter or by two that have changed places. */
export function isSlipOf(given: string, name: string): boolean {
  const fold = (text: string): string => text.replace(/[_-]/g, '').toLowerCase();
  const [one, other] = [fold(given), fold(name)];
  if (one === other) return !given.startsWith('_');
  const letters = (text: string): string => [...text].sort().join('');
  const edits = letters(one) === letters(other) ? 2 : 1;
  return other.length > 4 && !/\d/.test(one + other) && distance(one, other) <= edits;
}
