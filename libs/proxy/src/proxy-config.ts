import { BootError, isRecord } from '#common';
import {
  keyRules,
  pathRule,
  schema,
  type Setting,
  type SettingValue,
  ingressLimits,
} from '#config';
import { CONFIG_SCHEMA } from '#core';

const {
  dictionary,
  flag,
  httpUrl,
  integer,
  list,
  number,
  optional,
  parseVariable,
  refine,
  seconds,
  table,
  text,
  withDefault,
} = schema;

const baseUrl = refine(
  httpUrl,
  'a URL with no user, password or query (keys go in plugins.proxy.auth)',
  (url) => !/[?#]|\/\/[^/]*@/.test(url),
);
const rules = list(pathRule);

const upstream = table({
  enable: rules,
  disable: withDefault(rules, []),
  docsPath: text,
  document: text,
  wildcardPaths: withDefault(
    list(
      refine(text, 'a template that ends in a parameter, such as "/files/{path}"', (path) =>
        /^(\/.*)?\/\{[^{}/]+\}$/.test(path),
      ),
    ),
    [],
  ),
  websocketPaths: withDefault(rules, []),
  retries: withDefault(integer(0), 0),
  failureStatuses: withDefault(list(integer(400, 599)), []),
  keepHost: withDefault(flag, false),
  breaker: optional(
    table({ failures: withDefault(integer(1), 5), resetAfter: withDefault(seconds, 30) }),
  ),
  prefix: withDefault(
    refine(
      text,
      'a plain path such as "/billing"',
      (prefix) => /^[\w./~-]*$/.test(prefix) && !/(^|\/)\.\.?(\/|$)/.test(prefix),
    ),
    '',
  ),
  expose: withDefault(flag, true),
});

const byUrl = dictionary(upstream, baseUrl);

/** A list of URLs stands for a table with no options. */
const upstreams: Setting<SettingValue<typeof byUrl>> = {
  ...byUrl,
  read(value, place) {
    const given = parseVariable(value, place, 'a list of URLs or a table of them');
    const urls = isRecord(given) ? undefined : (list(baseUrl).read(given, place) as string[]);
    return byUrl.read(urls ? Object.fromEntries(urls.map((url) => [url, {}])) : given, place);
  },
};

const proxySchema = table({
  proxyUrls: upstreams,
  whiteList: rules,
  forceStreamApis: withDefault(rules, []),
  timeout: withDefault(seconds, 600),
  refreshInterval: withDefault(
    number('a number of seconds, or 0 for never', (value) => value >= 0 && value <= 2_000_000),
    30,
  ),
  proxyFunctions: dictionary(list(text), baseUrl),
  auth: table({ rules: keyRules }),
  ingressConfig: ingressLimits,
});

export type ProxySettings = SettingValue<typeof proxySchema>;

/** `[plugins.proxy]` */
export class ProxyConfig {
  static readonly [CONFIG_SCHEMA] = proxySchema;
}

export interface UpstreamSettings extends SettingValue<typeof upstream> {
  /** With no trailing slash. */
  readonly url: string;
  readonly functions: string[];
}

export function upstreamsOf({ proxyUrls, proxyFunctions }: ProxySettings): UpstreamSettings[] {
  const tidy = (url: string): string => new URL(url).href.replace(/\/+$/, '');
  const stray = Object.keys(proxyFunctions).find(
    (url) => !Object.keys(proxyUrls).map(tidy).includes(tidy(url)),
  );
  if (stray)
    throw new BootError(
      `plugins.proxy.proxy_functions names ${stray}, which is not in proxy_urls. Add it there.`,
    );

  const twofold = Object.entries(proxyUrls).find(
    ([, { document, docsPath }]) => document && docsPath,
  );
  if (twofold)
    throw new BootError(
      `The upstream ${twofold[0]} has both document and docs_path. Keep one of the two.`,
    );

  return Object.entries(proxyUrls).map(([url, options]) => ({
    ...options,
    url: tidy(url),
    prefix: options.prefix
      .split('/')
      .filter(Boolean)
      .map((segment) => `/${segment}`)
      .join(''),
    functions: Object.entries(proxyFunctions).flatMap(([other, names]) =>
      tidy(other) === tidy(url) ? names : [],
    ),
  }));
}
