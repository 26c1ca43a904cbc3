import { MAX_NESTING } from './issue.js';

export function isTooDeep(value: unknown, depth = 1): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (depth > MAX_NESTING) return true;
  if (Array.isArray(value)) return value.some((item) => isTooDeep(item, depth + 1));
  for (const key in value)
    if (isTooDeep((value as Record<string, unknown>)[key], depth + 1)) return true;
  return false;
}
