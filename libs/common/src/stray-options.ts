import { suggest } from './suggest.js';

/** For each key that is not known, words that complete "It has …". */
export function strayOptions<Options extends object>(
  given: Options | undefined,
  known: Record<keyof NoInfer<Options>, true>,
): string[] {
  return Object.keys(Object(given) as object)
    .filter((key) => !Object.hasOwn(known, key))
    .map((key) => `the option "${key}", which does nothing.${suggest(key, Object.keys(known))}`);
}
