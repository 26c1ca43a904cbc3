import { outlineOf, routedPath } from '#core';
import { decodeFully, findMisses, type Miss, type PathRule, PathRules } from '#paths';
import type { UpstreamDocument } from './document/read-document.js';
import type { Node } from './document/references.js';
import { FUNCTIONS_PATH } from './functions/function-ids.js';
import type { ProxySettings, UpstreamSettings } from './proxy-config.js';

const LEAVES_SEGMENT = /[/\\\0]|^\s*\.{0,2}\s*(;|$)/;
const LEAVES_FOLDER = /[/\\\0]|^\s*\.{1,2}\s*([;?#]|$)/;

function hasDots(path: string): boolean {
  return decodeFully(path)
    .split(/[/\\]/)
    .some((segment) => LEAVES_FOLDER.test(segment));
}

function rulesOf(patterns: readonly string[], closes = false): PathRules<true> {
  return new PathRules(
    patterns.map((pattern) => [pattern, true] as const),
    () => closes,
  );
}

/** Which of an upstream's paths can be reached through us. */
export class Exposure {
  /** The paths that a mistaken pattern in `disable` was meant for. They stay closed. */
  readonly misses: Miss[];
  private readonly disabled: PathRules<true>;
  private readonly allowed?: { wildcards: PathRules<true>; outlines: Set<string> };
  private readonly streams: PathRules<true>;
  /** Every documented path, and whether it is mounted. */
  private readonly documented: PathRules<{ template: string; mounted: boolean }>;
  private readonly allMounted: boolean;
  private readonly wildcardOutlines: Set<string>;
  private readonly sockets: PathRules<true>;
  /** Templates that have a parameter of the style `matrix`, which begins with a semicolon. */
  private readonly matrices: Set<string>;

  constructor(
    { enable, disable, prefix, wildcardPaths, websocketPaths }: UpstreamSettings,
    { whiteList, forceStreamApis }: ProxySettings,
    private readonly document: UpstreamDocument,
  ) {
    const paths = [...document.paths, ...websocketPaths];
    const written = rulesOf(disable, true);
    const open = paths.filter((path) => !written.findAll(path).length);
    this.misses = findMisses(written.unused(paths), open, prefix);
    const meant = this.misses.map((miss) => miss.meant);
    this.disabled = rulesOf([...disable, ...meant, FUNCTIONS_PATH], true);
    this.wildcardOutlines = new Set(wildcardPaths.map(outlineOf));
    this.sockets = rulesOf(websocketPaths);
    this.matrices = new Set(
      document.operations
        .filter(({ operation }) =>
          (operation.parameters as Node[] | undefined)?.some(({ style }) => style === 'matrix'),
        )
        .map(({ path }) => path),
    );
    this.streams = rulesOf(forceStreamApis);
    if (enable ?? whiteList) {
      const patterns = [...(enable ?? []), ...(whiteList ?? [])];
      // Listing `/users/{id}` does not list `/users/admin`, which is another operation.
      this.allowed = {
        wildcards: rulesOf(patterns.filter((pattern) => pattern.endsWith('/*'))),
        outlines: new Set(patterns.map(outlineOf)),
      };
    }
    const verdicts = document.paths.map(
      (path) => [this.patternOf(path), { template: path, mounted: this.mounts(path) }] as const,
    );
    this.documented = new PathRules(verdicts);
    this.allMounted = verdicts.every(([, { mounted }]) => mounted);
  }

  mounts(template: string): boolean {
    const { allowed } = this;
    if (this.disabled.findAll(template).length) return false;
    return (
      !allowed ||
      allowed.outlines.has(outlineOf(template)) ||
      allowed.wildcards.find(template) !== undefined
    );
  }

  /** Whether its last parameter takes the rest of the path. */
  isWildcard(template: string): boolean {
    return routedPath(template).endsWith('/{*}') || this.wildcardOutlines.has(outlineOf(template));
  }

  /** The rule that covers all of a template's paths. */
  patternOf(template: string): string {
    return this.isWildcard(template) ? template.replace(/[^/]*$/, '*') : template;
  }

  forcesStream(template: string): boolean {
    return this.streams.find(template) !== undefined;
  }

  /** Whether a path that fits a mounted template stays within it, however the upstream reads it. */
  admits(template: string, path: string): boolean {
    if (template === path) return true;
    const literals = template.split('/');
    const segments = path.split('/');
    const rest = this.isWildcard(template) ? segments.splice(literals.length - 1) : [];
    // With or without a final slash, it is the same path to some servers.
    if (!rest.length && segments.at(-1) === '') segments.pop();
    // Most servers decode `%2F` before they route. FrameX does not, so there a slash is only text.
    const escapes = this.document.isFramex
      ? /^\.\.?$/
      : this.matrices.has(template)
        ? LEAVES_FOLDER
        : LEAVES_SEGMENT;
    return (
      !segments.some(
        (segment, index) => segment !== literals[index] && escapes.test(decodeFully(segment)),
      ) &&
      !hasDots(rest.join('/')) &&
      this.isOpen(path)
    );
  }

  /** Whether an upgrade to this path is relayed. */
  takesWebSocket(path: string): boolean {
    const rule = this.socketRuleOf(path);
    if (!rule || hasDots(path) || !this.isOpen(path)) return false;
    return (
      rule.pattern.endsWith('/*') ||
      !path.split('/').some((segment) => segment && LEAVES_SEGMENT.test(decodeFully(segment)))
    );
  }

  /** Only where Socket.IO would be, so that a wildcard opens no other route to plain requests. */
  takesPolls(path: string): boolean {
    const { pattern = '' } = this.socketRuleOf(path) ?? {};
    const isBase = !pattern.endsWith('/*') || pattern === `${path}*`;
    return (isBase || path.endsWith('/socket.io/')) && this.takesWebSocket(path);
  }

  /** Whether a call by name may follow a redirect to this path. */
  reaches(path: string): boolean {
    const { template = '', mounted } = this.documented.find(path)?.value ?? {};
    return mounted === true && this.admits(template, path);
  }

  /** Socket.IO adds a slash to the path that it is given. */
  socketRuleOf(path: string): PathRule<true> | undefined {
    return this.sockets.find(path) ?? this.sockets.find(path.replace(/\/$/, ''));
  }

  private isOpen(path: string): boolean {
    return (
      !path.includes('\\') &&
      !this.disabled.findAll(path).length &&
      (this.allMounted || this.documented.findAll(path).every(({ value }) => value.mounted))
    );
  }
}
