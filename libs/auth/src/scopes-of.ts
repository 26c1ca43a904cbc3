/** From `scope` or `scp`, each of which may be text or a list. */
export function scopesOf({ scope, scp }: Record<string, unknown>): string[] {
  return [scope, scp].flat().flatMap((part) => (typeof part === 'string' ? part.split(' ') : []));
}
