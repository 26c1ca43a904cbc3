import { BootError } from '#common';

/** The value of an environment variable: text until a setting says what it should be. */
export class VariableText {
  constructor(readonly text: string) {}
}

/** One source's say on the settings. */
export interface Layer {
  /** The file or variable, as errors name it. */
  readonly origin: string;
  readonly value: unknown;
  readonly warning?: string;
}

/** What reading leaves behind besides values. */
export class Findings {
  readonly ignored = new Set<string>();
  /** The source that had the last word on each key. */
  readonly origins = new Map<string, string>();
}

/** A key as TOML would write it. */
export function keyBelow(base: string, name: string): string {
  const segment = /^[\w-]+$/.test(name) ? name : JSON.stringify(name.replace(/\/\/[^/]*@/, '//'));
  return base ? `${base}.${segment}` : segment;
}

/** Where a value stands: in which source, under which key. */
export class Place {
  constructor(
    readonly origin: string,
    readonly key: string,
    readonly findings: Findings,
  ) {
    findings.origins.set(key, origin);
  }

  child(key: string): Place {
    return new Place(this.origin, keyBelow(this.key, key), this.findings);
  }

  fail(problem: string): never {
    throw new BootError(`${this.origin}: ${this.key || 'the settings'} ${problem}`);
  }

  /** Never quotes the value: it may be a secret. */
  expected(what: string): never {
    return this.fail(`must be ${what}.`);
  }
}
