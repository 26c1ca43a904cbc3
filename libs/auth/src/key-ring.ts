import { isSameSecret } from '#common';

/** The keys of all rules. The gate decides what each opens. */
export class KeyRing {
  private readonly known: { key: string; bytes: Buffer }[];

  constructor(keys: Iterable<string>) {
    this.known = [...new Set(keys)].map((key) => ({ key, bytes: Buffer.from(key) }));
  }

  find(given: string | undefined): string | undefined {
    if (given === undefined) return undefined;
    const guess = Buffer.from(given);
    let found: string | undefined;
    // Each is compared, so timing does not tell which one matched.
    for (const { key, bytes } of this.known) if (isSameSecret(guess, bytes)) found = key;
    return found;
  }
}
