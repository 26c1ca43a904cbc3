import { distance } from 'fastest-levenshtein';

/** A sentence that names the candidates nearest to a misspelt word, or `''` if none is near. */
export function suggest(word: string, candidates: Iterable<string>): string {
  const ranked = [...new Set(candidates)]
    .map((name) => ({ name, distance: distance(word.toLowerCase(), name.toLowerCase()) }))
    .filter(
      (near) =>
        near.distance <= Math.max(2, word.length / 3) ||
        (word.startsWith('/') && near.name.endsWith(word)),
    )
    .sort((a, b) => a.distance - b.distance);
  const best = ranked.filter((near) => near.distance === ranked[0]?.distance).slice(0, 3);
  return best.length ? ` Did you mean ${best.map(({ name }) => `"${name}"`).join(' or ')}?` : '';
}
