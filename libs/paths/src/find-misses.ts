import { distance } from 'fastest-levenshtein';
import { outlineOf } from '#core';

/** A pattern that was probably written for a route, and does not cover it. */
export interface Miss {
  readonly pattern: string;
  readonly template: string;
  /** The pattern as it would cover that route. */
  readonly meant: string;
}

const API_BASE = /^(\/api)?(\/v\d+)?(?=\/[^*])/i;

/**
 * The routes that these patterns miss by a little: by a typo, by a prefix that one side lacks, or by
 * a missing `/*`. `outer` is a prefix that the patterns may have and the routes do not.
 */
export function findMisses(
  patterns: readonly string[],
  templates: readonly string[],
  outer = '',
): Miss[] {
  return patterns.flatMap((pattern) => {
    const inner = pattern.startsWith(`${outer}/`) ? pattern.slice(outer.length) : pattern;
    const spellings = [...new Set([pattern, inner, inner.replace(API_BASE, '')])];
    return templates.flatMap((template) => {
      const meant = spellings.map((each) => correct(each, template)).find(Boolean);
      return meant ? { pattern, template, meant } : [];
    });
  });
}

function correct(pattern: string, template: string): string | undefined {
  const isWildcard = pattern.endsWith('/*');
  const rule = segmentsOf(isWildcard ? pattern.slice(0, -1) : pattern);
  const route = segmentsOf(template);
  for (let start = 0; start + rule.length <= route.length; start++) {
    const end = start + rule.length;
    if (!resembles(rule, route.slice(start, end))) continue;
    const written = template.split('/').slice(0, end + 1);
    return written.join('/') + (isWildcard || end < route.length ? '/*' : '');
  }
  return undefined;
}

function segmentsOf(path: string): string[] {
  return outlineOf(path)
    .replace(/\/:\w+/g, '/{}')
    .toLowerCase()
    .split('/')
    .filter(Boolean);
}

/** A parameter would resemble anything, so it counts only after a word that is alike. */
function resembles(rule: string[], route: string[]): boolean {
  return rule.every((word, index) => {
    const other = route[index] ?? '';
    return word.includes('{}') || other.includes('{}') ? index > 0 : isAlike(word, other);
  });
}

function isAlike(word: string, other: string): boolean {
  if (word === other) return true;
  // `v1` and `v2` are two things.
  if (word.replace(/\d+/g, '0') === other.replace(/\d+/g, '0')) return false;
  const length = Math.max(word.length, other.length);
  const isSwap = word.split('').sort().join() === other.split('').sort().join();
  return length > 1 && distance(word, other) <= (length > 5 || isSwap ? 2 : 1);
}
