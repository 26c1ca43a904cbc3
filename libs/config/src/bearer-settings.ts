import { word } from './common-settings.js';
import { entriesOf } from './schema/collections.js';
import {
  dictionary,
  flag,
  httpUrl,
  list,
  refine,
  seconds,
  table,
  withDefault,
} from './schema/index.js';
import { VariableText } from './schema/place.js';
import { leaf, type Setting } from './schema/setting.js';

export type ClaimValue = string | number | boolean;

/** `[auth.bearer]`. Where a list is given, `issuer` or `audience` is its first, and the plural has all. */
export interface BearerSettings {
  jwksUrl: string | undefined;
  allowHttp: boolean | undefined;
  secret: string | undefined;
  issuer: string | undefined;
  issuers?: string[];
  audience: string | undefined;
  audiences?: string[];
  clockTolerance: number | undefined;
  scopeClaims?: string[];
  claims?: Record<string, ClaimValue | ClaimValue[]>;
}

/** `[auth.bearer]` as it is written. */
export type BearerInput = Omit<BearerSettings, `${'issuer' | 'audience'}${'' | 's'}`> &
  Record<'issuer' | 'audience', string | string[] | undefined>;

function oneOrMore<T>(item: Setting<T | undefined>): Setting<T | T[] | undefined> {
  const several = refine(list(item), 'a list that is not empty', ({ length }) => length > 0);
  return leaf((value, place) => {
    const isList = value instanceof VariableText ? /^\s*\[/.test(value.text) : Array.isArray(value);
    return (isList ? several : item).read(value, place) as T | T[];
  });
}

const claimValue = leaf<ClaimValue>((value, place) => {
  if (value instanceof VariableText)
    return /^(true|false)$/i.test(value.text) ? value.text.toLowerCase() === 'true' : value.text;
  return ['string', 'number', 'boolean'].includes(typeof value)
    ? (value as ClaimValue)
    : place.expected('true, a value or a list of values. Put a dotted name in quotes');
});

const claimTable = dictionary(oneOrMore(claimValue));
const claims: typeof claimTable = {
  ...claimTable,
  // The name of a variable is in capitals, as in `AUTH__BEARER__CLAIMS__TOKEN_USE`, and that of a claim is not.
  read(value, place) {
    const entries = entriesOf(value, place).map(([name, wanted]) => [
      wanted instanceof VariableText && name === name.toUpperCase() ? name.toLowerCase() : name,
      wanted,
    ]);
    return claimTable.read(Object.fromEntries(entries), place);
  },
};

const bearerTable = table({
  jwksUrl: httpUrl,
  allowHttp: flag,
  secret: word,
  issuer: oneOrMore(word),
  audience: oneOrMore(word),
  clockTolerance: seconds,
  scopeClaims: withDefault(list(word), ['scope', 'scp']),
  claims,
});

export const bearer: Setting<BearerSettings> = {
  ...bearerTable,
  complete(value, place) {
    const { issuer, audience, ...rest } = bearerTable.complete(value, place);
    return {
      ...rest,
      ...(Array.isArray(issuer) ? { issuer: issuer[0], issuers: issuer } : { issuer }),
      ...(Array.isArray(audience) ? { audience: audience[0], audiences: audience } : { audience }),
    };
  },
};

export function bearerAsWritten({ issuers, audiences, ...rest }: BearerSettings): BearerInput {
  return { ...rest, issuer: issuers ?? rest.issuer, audience: audiences ?? rest.audience };
}
