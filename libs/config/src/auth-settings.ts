import { isRecord } from '#common';
import { bearer } from './bearer-settings.js';
import { off, word } from './common-settings.js';
import { parseVariable } from './schema/collections.js';
import {
  dictionary,
  httpUrl,
  list,
  oneOf,
  optional,
  refine,
  required,
  table,
  text,
  withDefault,
} from './schema/index.js';
import { VariableText } from './schema/place.js';
import type { Setting, SettingValue } from './schema/setting.js';

/** An exact path, a route template or a `/prefix/*`. */
export const pathRule = refine(
  text,
  'a path such as "/api/v1/orders" or "/api/v1/*", with "*" only as its last segment',
  (rule) => /^\/[^*\s?#]*$/.test(rule.replace(/\/\*$/, '/')),
);

// HTTP strips the spaces around a header's value, so a key with any could never match.
export const key = refine(
  text,
  'a key of visible ASCII characters, with no space at either end',
  (value) => /^[!-~]([ -~]*[!-~])?$/.test(value),
);

export const keyRules = dictionary(list(key), pathRule);

const oauth = table(
  {
    provider: withDefault(word, 'gitlab'),
    baseUrl: httpUrl,
    authorizationUrl: httpUrl,
    tokenUrl: httpUrl,
    userInfoUrl: httpUrl,
    clientId: required(word),
    clientSecret: required(word),
    appUrl: required(httpUrl),
    redirectUri: withDefault(word, '/oauth/callback'),
    scope: text,
    jwtSecret: text,
    jwtAlgorithm: withDefault(oneOf(['HS256', 'HS384', 'HS512']), 'HS256'),
    usernameClaim: word,
    allowedUsernames: list(word),
    grantsApiAccess: off,
  },
  { emptyIsUnset: true },
);

const scope = refine(text, 'a scope, with no space or quote', (value) =>
  /^[!#-[\]-~]+$/.test(value),
);
const PUBLIC = 'public';

/** Neither of these is a secret: the sample in one of our messages, and a slip for the rule `"public"`. */
const ownKey = refine(
  key,
  'a secret of your own, such as the output of: openssl rand -hex 32. To open the path, write "public" with no brackets',
  (value) => !/^<.*>$/.test(value) && value.toLowerCase() !== PUBLIC,
);
const ruleTable = table({ keys: withDefault(list(ownKey), []), scopes: list(scope) });

const RULE_FORMS = 'a list of keys, a table, or "public"';

/** A list of keys, a table, or `"public"`. */
const accessRule: Setting<SettingValue<typeof ruleTable> | typeof PUBLIC> = {
  read(value, place) {
    if ((value instanceof VariableText ? value.text : value) === PUBLIC) return PUBLIC;
    const given = parseVariable(value, place, RULE_FORMS);
    if (isRecord(given)) return ruleTable.read(value, place);
    return Array.isArray(given) ? list(ownKey).read(value, place) : place.expected(RULE_FORMS);
  },
  complete: (value, place) =>
    value === PUBLIC
      ? PUBLIC
      : ruleTable.complete(Array.isArray(value) ? { keys: value } : value, place),
};

const authTable = table({
  rules: dictionary(accessRule, pathRule),
  bearer: optional(bearer),
  oauth: optional(oauth),
});

/**
 * `rules` has the keys of every rule that closes a path, `scopes` the scopes of those that take a
 * token, and `public` the paths that are open on purpose.
 */
export const auth: Setting<
  Omit<SettingValue<typeof authTable>, 'rules'> & {
    rules: Record<string, string[]>;
    scopes?: Record<string, string[]>;
    public?: string[];
  }
> = {
  ...authTable,
  complete(value, place) {
    const { rules, ...rest } = authTable.complete(value, place);
    const open = Object.keys(rules).filter((path) => rules[path] === PUBLIC);
    const closed = Object.entries(rules).flatMap(([path, rule]) =>
      rule === PUBLIC ? [] : [{ path, ...rule }],
    );
    const scopes = closed.flatMap((rule) =>
      rule.scopes ? [[rule.path, rule.scopes] as const] : [],
    );
    return {
      ...rest,
      rules: Object.fromEntries(closed.map(({ path, keys }) => [path, keys])),
      ...(scopes.length ? { scopes: Object.fromEntries(scopes) } : {}),
      ...(open.length ? { public: open } : {}),
    };
  },
};

export type OAuthSettings = SettingValue<typeof oauth>;
