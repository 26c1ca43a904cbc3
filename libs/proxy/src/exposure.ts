import { outlineOf } from '#core';
import { decodeFully, PathRules } from '#openapi';
import type { UpstreamDocument } from './document/read-document.js';
import { FUNCTIONS_PATH } from './functions/function-ids.js';
import type { ProxySettings, UpstreamSettings } from './proxy-config.js';

function rulesOf(patterns: readonly string[]): PathRules<true> {
  return new PathRules(patterns.map((pattern) => [pattern, true] as const));
}

/** Which of an upstream's paths can be reached through us. */
export class Exposure {
  private readonly disabled: PathRules<true>;
  private readonly allowed?: { wildcards: PathRules<true>; outlines: Set<string> };
  private readonly streams: PathRules<true>;
  /** Every documented path, and whether it is mounted. */
  private readonly documented: PathRules<boolean>;
  private readonly allMounted: boolean;

  constructor(
    { enable, disable }: UpstreamSettings,
    { whiteList, forceStreamApis }: ProxySettings,
    private readonly document: UpstreamDocument,
  ) {
    this.disabled = rulesOf([...disable, FUNCTIONS_PATH]);
    this.streams = rulesOf(forceStreamApis);
    if (enable ?? whiteList) {
      const patterns = [...(enable ?? []), ...(whiteList ?? [])];
      // Listing `/users/{id}` does not list `/users/admin`, which is another operation.
      this.allowed = {
        wildcards: rulesOf(patterns.filter((pattern) => pattern.endsWith('/*'))),
        outlines: new Set(patterns.map(outlineOf)),
      };
    }
    const verdicts = document.paths.map((path) => [path, this.mounts(path)] as const);
    this.documented = new PathRules(verdicts);
    this.allMounted = verdicts.every(([, mounted]) => mounted);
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

  forcesStream(template: string): boolean {
    return this.streams.find(template) !== undefined;
  }

  /** Whether a path that fits a mounted template stays within it, however the upstream reads it. */
  admits(template: string, path: string): boolean {
    if (template === path) return true;
    // Most servers decode `%2F` before they route. FrameX does not, so there a slash is only text.
    const escapes = this.document.isFramex ? /^\.\.?$/ : /[/\\\0]|^\s*\.{0,2}\s*(;|$)/;
    const literals = template.split('/');
    const segments = path.split('/');
    if (
      path.includes('\\') ||
      segments.some(
        (segment, index) => segment !== literals[index] && escapes.test(decodeFully(segment)),
      )
    )
      return false;
    return (
      !this.disabled.findAll(path).length &&
      (this.allMounted || this.documented.findAll(path).every(({ value }) => value))
    );
  }

  /** Whether a call by name may follow a redirect to this path. */
  reaches(path: string): boolean {
    const rule = this.documented.find(path);
    return rule?.value === true && this.admits(rule.pattern, path);
  }
}
