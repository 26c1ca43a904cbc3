import { distance } from 'fastest-levenshtein';

/** Whether two names differ only by case and separators, by two letters that have changed places or, if they are long, by one letter. */
export function isSlipOf(given: string, name: string): boolean {
  const fold = (text: string): string => text.replace(/[_-]/g, '').toLowerCase();
  const [one, other] = [fold(given), fold(name)];
  if (one === other) return !given.startsWith('_');
  const letters = (text: string): string => [...text].sort().join('');
  const edits = letters(one) === letters(other) ? 2 : other.length > 4 ? 1 : 0;
  return other.length > 2 && !/\d/.test(one + other) && distance(one, other) <= edits;
}
