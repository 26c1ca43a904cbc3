import { PathRules } from './path-rules.js';

/** The table of `auth.rules`, in which a public path has the value `undefined`. Of two equal patterns, the first wins. */
export function ruleTableOf<T>(
  rules: readonly (readonly [string, T | undefined])[],
): PathRules<T | undefined> {
  return new PathRules(
    // Express serves `/a` and `/a/` alike, so a rule for either is a rule for `/a`.
    rules.map(([pattern, value]) => [pattern.replace(/(?<=.)\/$/, ''), value] as const),
    (value) => value !== undefined,
  );
}
