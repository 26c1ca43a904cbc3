import type { FramexSettings } from '#config';
import { DOCS_ASSETS, DOCS_PATHS, HEALTH_PATHS, type PathAlias } from '#core';
import { type PathRule, PathRules } from '#paths';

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

/** What `auth.rules` asks of each path. */
export class AccessRules {
  readonly configured: PathRules<Access>;
  private readonly rules: PathRules<Access>;
  private readonly docs = new PathRules(DOCUMENT_URLS.map((path) => [path, true] as const));
  private readonly exactOnly: Map<string, AccessRule[]>;

  /** `openPaths` are closed only by a rule that names them, as the health routes are. */
  constructor({ rules, scopes = {} }: FramexSettings['auth'], openPaths: string[] = []) {
    // Express serves `/a` and `/a/` alike, so a rule for either is a rule for `/a`.
    const entries = Object.entries(rules).map(
      ([pattern, keys]) =>
        [
          pattern.replace(/(?<=.)\/$/, ''),
          { keys, scopes: scopes[pattern] ? [scopes[pattern]] : [] },
        ] as const,
    );
    const exactly = (path: string): AccessRule[] =>
      entries
        .filter(([pattern]) => pattern.toLowerCase() === path.toLowerCase())
        .map(([pattern, value]) => ({ pattern, value }));
    this.configured = new PathRules(entries);
    this.exactOnly = new Map([...HEALTH_PATHS, ...openPaths].map((path) => [path, exactly(path)]));

    // A rule on any URL of the docs covers the others too, or it would protect nothing. And a key
    // that is given for one of them opens the others, or a page could not load its document.
    const named = Object.values(DOCS_PATHS).flatMap(exactly);
    const shared = named.length
      ? named
      : Object.values(DOCS_PATHS).flatMap((path) => this.configured.findAll(path));
    const derived = DOCUMENT_URLS.filter((path) => shared.length && !exactly(path).length).map(
      (path) => [path, anyOf([...shared, ...this.configured.findAll(path)])] as const,
    );
    this.rules = new PathRules([...entries, ...derived]);
  }

  /** A key or a token must open every one of these. With none, the path is public. */
  for(path: string, method = 'GET', alias?: PathAlias): AccessRule[] {
    if (alias?.isTemplate) return this.rules.withTemplate(this.for(path, method), alias.path);
    if (alias) return [...this.for(path, method), ...this.for(alias.path)];
    // With another method, `/health` may be a value in some route's template.
    const exempt = method === 'GET' || method === 'HEAD' ? this.exactOnly.get(path) : undefined;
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
}

function anyOf(rules: AccessRule[]): Access {
  return {
    keys: rules.flatMap(({ value }) => value.keys),
    scopes: rules.flatMap(({ value }) => value.scopes),
  };
}
