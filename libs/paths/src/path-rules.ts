import { matchSegment, outlineOf } from '#core';
import { literalSegments, readingsOf } from './path-readings.js';

const HAS_ONE_READING = /^(\/[a-z\d_-][a-z\d_.-]*)+$/;

/** Most requests are for a few paths, whose rules are kept at hand. */
const MAX_RECENT = 1000;
const MAX_RECENT_LENGTH = 200;

export interface PathRule<T> {
  /** An exact path, a route template or a `/prefix/*`. */
  readonly pattern: string;
  readonly value: T;
}

interface Compiled<T> extends PathRule<T> {
  /** Each segment's outline, split at its parameters. */
  readonly segments: string[][];
  readonly folded: string[][];
  readonly wildcard: boolean;
  /** The fewest segments of a path that it covers. */
  readonly least: number;
}

function compile<T>(pattern: string, value: T, closes: boolean): Compiled<T> {
  const wildcard = pattern.endsWith('/*');
  const outline = outlineOf(pattern).replace(/\/:\w+(?=\/|$)/g, '/{}');
  const segments = literalSegments(wildcard ? outline.slice(0, -2) : outline).map((segment) =>
    segment.split('{}'),
  );
  return {
    pattern,
    value,
    wildcard,
    least: segments.length + Number(wildcard && !closes),
    segments,
    folded: segments.map((parts) => parts.map((part) => part.toLowerCase())),
  };
}

/** Exact paths and templates before wildcards; then the longer, and the more literal, first. */
function bySpecificity(a: Compiled<unknown>, b: Compiled<unknown>): number {
  const weight = (parts: string[] = []): number =>
    parts.length === 1 ? Number.MAX_SAFE_INTEGER : parts.join('').length;
  const differences = a.segments.map((parts, index) => weight(b.segments[index]) - weight(parts));
  return (
    Number(a.wildcard) - Number(b.wildcard) ||
    b.segments.length - a.segments.length ||
    (differences.find(Boolean) ?? 0)
  );
}

function takesLength({ wildcard, least }: Compiled<unknown>, length: number): boolean {
  return wildcard ? length >= least : length === least;
}

function fits(rule: string[][], segments: readonly string[]): boolean {
  return rule.every((parts, index) =>
    parts.length === 1 ? parts[0] === segments[index] : matchSegment(parts, segments[index] ?? ''),
  );
}

/** Values by path, for `auth.rules` and the proxy's lists. */
export class PathRules<T> {
  private readonly rules: Compiled<T>[];
  private readonly hasCapitals: boolean;
  private readonly recent = new Map<string, PathRule<T>[]>();

  /** A wildcard whose value `closes` covers its own folder too: `/a/*` then covers `/a`. */
  constructor(rules: Iterable<readonly [string, T]>, closes: (value: T) => boolean = () => false) {
    this.rules = [...rules]
      .map(([pattern, value]) => compile(pattern, value, closes(value)))
      .sort(bySpecificity);
    this.hasCapitals = this.rules.some(({ pattern }) => pattern !== pattern.toLowerCase());
  }

  /** The rule for a path as it is written. */
  find(path: string): PathRule<T> | undefined {
    return this.rules.length ? this.lookUp(literalSegments(path), false) : undefined;
  }

  /** Every rule that some reading of the path falls under. A request must satisfy them all. */
  findAll(path: string): PathRule<T>[] {
    let rules = this.recent.get(path);
    if (rules) return rules;
    rules = this.search(path);
    if (this.recent.size >= MAX_RECENT) this.recent.clear();
    if (path.length <= MAX_RECENT_LENGTH) this.recent.set(path, rules);
    return rules;
  }

  /** For a path that a wildcard template takes: a rule that names the template replaces those for the folders above it. */
  withTemplate(found: PathRule<T>[], template: string): PathRule<T>[] {
    const named = this.findAll(template).filter(({ pattern }) => !pattern.endsWith('/*'));
    const isAbove = ({ pattern }: PathRule<T>): boolean =>
      pattern.endsWith('/*') && pattern.split('/').length <= template.split('/').length;
    return named.length ? [...found.filter((rule) => !isAbove(rule)), ...named] : found;
  }

  /** The patterns that no path of any of these route templates can match. */
  unused(templates: readonly string[]): string[] {
    const routes = templates.map((template) =>
      outlineOf(template).toLowerCase().split('/').slice(1),
    );
    const meets = (rule: Compiled<T>, route: string[]): boolean => {
      // A route that ends in `*` stands for paths of any depth.
      const open = /\*/.test(route.at(-1) ?? '');
      if (!open && !takesLength(rule, route.length)) return false;
      return rule.folded.every((parts, index) => {
        const segment = route[index] ?? '*';
        return /\{\}|\*/.test(segment) || matchSegment(parts, segment);
      });
    };
    return this.rules
      .filter((rule) => !routes.some((route) => meets(rule, route)))
      .map(({ pattern }) => pattern);
  }

  private search(path: string): PathRule<T>[] {
    if (!this.hasCapitals && HAS_ONE_READING.test(path)) {
      const rule = this.find(path);
      return rule ? [rule] : [];
    }
    const found = new Set<PathRule<T> | undefined>();
    for (const segments of readingsOf(path)) {
      const literal = this.lookUp(segments, false);
      const folded = this.lookUp(
        segments.map((segment) => segment.toLowerCase()),
        true,
      );
      found.add(literal);
      // Two rules that differ only in letter case each keep their own path.
      if (folded?.pattern.toLowerCase() !== literal?.pattern.toLowerCase()) found.add(folded);
    }
    return [...found].filter((rule) => rule !== undefined);
  }

  private lookUp(segments: readonly string[], folded: boolean): Compiled<T> | undefined {
    return this.rules.find(
      (rule) =>
        takesLength(rule, segments.length) && fits(folded ? rule.folded : rule.segments, segments),
    );
  }
}
