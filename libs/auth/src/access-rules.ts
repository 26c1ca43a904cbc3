import type { FramexSettings } from '#config';
import { DOCS_ASSETS, DOCS_PATHS, HEALTH_PATHS, isReadingMethod, type PathAlias } from '#core';
import { type PathRule, PathRules, ruleTableOf } from '#paths';

/** Ours, and those that `@nestjs/swagger` adds in an app that mounts it at `/docs` itself. */
const DOCUMENT_URLS = [
  ...Object.values(DOCS_PATHS),
  '/docs-json',
  '/docs-yaml',
  '/docs/swagger-ui-init.js',
];

/** What opens a path: one of the keys, or a token that has all the scopes of one of the lists. */
export interface Access {
  readonly keys: readonly string[];
  readonly scopes: readonly (readonly string[])[];
}

export type AccessRule = PathRule<Access>;

/** A rule with no value says that its paths are public. */
type AnyRule = PathRule<Access | undefined>;

function closing(rules: AnyRule[]): AccessRule[] {
  return rules.filter((rule): rule is AccessRule => rule.value !== undefined);
}

/** What `auth.rules` asks of each path. */
export class AccessRules {
  readonly configured: PathRules<Access | undefined>;
  private readonly rules: PathRules<Access | undefined>;
  private readonly docs = new PathRules(DOCUMENT_URLS.map((path) => [path, true] as const));
  private readonly exactOnly: Map<string, AnyRule[]>;

  /** `openPaths` are closed only by a rule that names them, as the health routes are. */
  constructor(
    { rules, scopes = {}, public: open = [] }: FramexSettings['auth'],
    openPaths: string[] = [],
  ) {
    const entries: (readonly [string, Access | undefined])[] = [
      ...Object.entries(rules).map(
        ([pattern, keys]) =>
          [pattern, { keys, scopes: scopes[pattern] ? [scopes[pattern]] : [] }] as const,
      ),
      ...open.map((pattern) => [pattern, undefined] as const),
    ];
    const exactly = (path: string): AnyRule[] =>
      entries
        .filter(([pattern]) => pattern.replace(/\/$/, '').toLowerCase() === path.toLowerCase())
        .map(([pattern, value]) => ({ pattern, value }));
    this.configured = ruleTableOf(entries);
    this.exactOnly = new Map([...HEALTH_PATHS, ...openPaths].map((path) => [path, exactly(path)]));

    // A rule on any URL of the docs covers the others too, or it would protect nothing. And what
    // opens one of them opens the others, or a page could not load its document.
    const named = Object.values(DOCS_PATHS).flatMap(exactly);
    const shared = closing(
      named.length
        ? named
        : Object.values(DOCS_PATHS).flatMap((path) => this.configured.findAll(path)),
    );
    const unnamed = DOCUMENT_URLS.filter((path) => !exactly(path).length);
    const derived = shared.length
      ? unnamed.map(
          (path) => [path, anyOf([...shared, ...closing(this.configured.findAll(path))])] as const,
        )
      : (named.length ? [...unnamed, `${DOCS_ASSETS}/*`] : []).map(
          (path) => [path, undefined] as const,
        );
    this.rules = ruleTableOf([...entries, ...derived]);
  }

  /** A key or a token must open every one of these. With none, anyone may pass. */
  for(path: string, method = 'GET', alias?: PathAlias): AccessRule[] {
    return closing(this.allFor(path, method, alias));
  }

  /** Whether a rule closes the path, or says that it is public. */
  covers(path: string): boolean {
    return this.for(path).length > 0 || this.rules.find(path) !== undefined;
  }

  /** Whether a rule for `pattern` would close a path that is open now. A public rule that is as exact would still win. */
  wouldClose(pattern: string, path: string): boolean {
    if (this.for(path).length) return false;
    const opening = this.rules.find(path)?.pattern ?? '*';
    const depthOf = (each: string): number =>
      each.endsWith('*') ? each.split('/').length : Infinity;
    return opening.endsWith('*') && depthOf(opening) < depthOf(pattern);
  }

  /** Whether any reading of the path is a URL of the docs. */
  mayBeDocs(path: string): boolean {
    return this.docs.findAll(path).length > 0;
  }

  isDocsAsset(path: string): boolean {
    return path.startsWith(DOCS_ASSETS) && /^(\/\w[\w.-]*)+$/.test(path.slice(DOCS_ASSETS.length));
  }

  isDocs(path: string): boolean {
    return DOCUMENT_URLS.includes(path.replace(/\/$/, ''));
  }

  private allFor(path: string, method: string, alias?: PathAlias): AnyRule[] {
    if (alias?.isTemplate) return this.rules.withTemplate(this.allFor(path, method), alias.path);
    if (alias) return [...this.allFor(path, method), ...this.allFor(alias.path, 'GET')];
    // With another method, `/health` may be a value in some route's template.
    const exempt = isReadingMethod(method) ? this.exactOnly.get(path) : undefined;
    if (exempt) return exempt;
    const rules = this.rules.findAll(path);
    // Static files: a folder serves its index.
    return /(\/|%2f)\.?$/i.test(path)
      ? [
          ...rules,
          ...this.rules
            .findAll(`${path}/index.html`)
            .filter(({ pattern }) => pattern.endsWith('/index.html')),
        ]
      : rules;
  }
}

function anyOf(rules: AccessRule[]): Access {
  return {
    keys: rules.flatMap(({ value }) => value.keys),
    scopes: rules.flatMap(({ value }) => value.scopes),
  };
}
