import { DOCS_ASSETS, DOCS_PATHS, HEALTH_PATHS, type PathRule, PathRules } from '#core';

/** Ours, and those that `@nestjs/swagger` adds in an app that mounts it at `/docs` itself. */
const DOCUMENT_URLS = [
  ...Object.values(DOCS_PATHS),
  '/docs-json',
  '/docs-yaml',
  '/docs/swagger-ui-init.js',
];

export type KeyRule = PathRule<readonly string[]>;

/** What `auth.rules` asks of each path. */
export class AccessRules {
  readonly configured: PathRules<readonly string[]>;
  private readonly rules: PathRules<readonly string[]>;
  private readonly docs = new PathRules(DOCUMENT_URLS.map((path) => [path, true] as const));
  private readonly exactOnly: Map<string, KeyRule[]>;

  constructor(given: Record<string, string[]>, callbackPath?: string) {
    // Express serves `/a` and `/a/` alike, so a rule for either is a rule for `/a`.
    const entries = Object.entries(given).map(
      ([pattern, keys]) => [pattern.replace(/(?<=.)\/$/, ''), keys] as const,
    );
    this.configured = new PathRules(entries);

    // A rule on any URL of the docs covers the others too, or it would protect nothing.
    const onDocs = Object.values(DOCS_PATHS).flatMap((path) => this.configured.findAll(path));
    const open = onDocs.length
      ? DOCUMENT_URLS.filter((path) => !this.configured.findAll(path).length)
      : [];
    this.rules = new PathRules([
      ...entries,
      ...open.map((path) => [path, onDocs.flatMap(({ value }) => value)] as const),
    ]);

    const exempt = [...HEALTH_PATHS, ...(callbackPath ? [callbackPath] : [])];
    this.exactOnly = new Map(
      exempt.map((path) => [
        path,
        entries
          .filter(([pattern]) => pattern.toLowerCase() === path.toLowerCase())
          .map(([pattern, value]) => ({ pattern, value })),
      ]),
    );
  }

  /** A key must be in every one of these. With none, the path is public. */
  for(path: string): KeyRule[] {
    return this.exactOnly.get(path) ?? this.rules.findAll(path);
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
