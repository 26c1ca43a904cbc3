import { isRecord } from '#common';
import { type BearerSettings, type ClaimValue } from '#config';

type Claims = Record<string, unknown>;

/** The claim of exactly this name, or else the one at this dotted path, whose parts may have dots too. */
export function claimAt(claims: unknown, name: string): unknown {
  if (!isRecord(claims)) return undefined;
  if (Object.hasOwn(claims, name)) return claims[name];
  return Object.keys(claims)
    .filter((key) => name.startsWith(`${key}.`))
    .map((key) => claimAt(claims[key], name.slice(key.length + 1)))
    .find((value) => value !== undefined);
}

/** Text is a list with spaces between. An item of a list stays whole: the role "not admin" is not "admin". */
export function scopesOf(claims: Claims, names: readonly string[]): string[] {
  return names
    .map((name) => claimAt(claims, name))
    .map((value) =>
      isRecord(value) ? Object.keys(value).filter((key) => isGrant(value[key])) : value,
    )
    .flatMap((value) => (typeof value === 'string' ? value.split(' ') : value))
    .filter((scope) => typeof scope === 'string');
}

/** Whether a key's value is `true`, or organisations' ids with their domains, as Zitadel writes them. Any other may be a denial. */
function isGrant(value: unknown): boolean {
  const grantors = isRecord(value) ? Object.values(value) : [];
  return (
    value === true ||
    (grantors.length > 0 &&
      grantors.every((domain) => typeof domain === 'string' && domain.includes('.')))
  );
}

/** How a token falls short of `auth.bearer.claims`, if it does. It tells no value. */
export function unmetClaim(claims: Claims, wanted: BearerSettings['claims']): string | undefined {
  for (const [name, allowed] of Object.entries(wanted ?? {})) {
    const value = claimAt(claims, name) ?? undefined;
    if (value === undefined) return `lacks the claim ${name}`;
    if (!fits(value, allowed)) return `has another value in the claim ${name}`;
  }
  return undefined;
}

/** Values are compared as text, since a variable gives no other, and some providers write `"false"`. */
function fits(value: unknown, allowed: ClaimValue | ClaimValue[]): boolean {
  // `email_verified = true` must not take a token that says it is not.
  if (allowed === true) return value !== false && value !== 'false';
  const texts = [allowed].flat().map(String);
  return [value]
    .flat()
    .some((each) => texts.includes(typeof each === 'string' ? each : JSON.stringify(each)));
}
