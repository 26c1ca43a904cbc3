import { isDeepStrictEqual } from 'node:util';
import type { ApiDescription, AppWidePart, StoreBackend } from '#core';

/** It has no dot, so it is no record of the store. */
const KEY = 'plugins';

/** What a plugin does to the APIs of others. Those must not go on without it. */
export interface Protection {
  readonly hooks: readonly ApiDescription[];
  readonly parts: readonly AppWidePart[];
}

export type Protections = Readonly<Record<string, Protection>>;

/** The plugins that workers have brought. They are kept on the broker's disk, so they outlast every process. */
export class KnownPlugins {
  all: Protections = {};

  constructor(
    private readonly bucket: StoreBackend,
    private readonly onChange: () => void,
  ) {}

  read(): Promise<void> {
    return this.change((stored) => stored);
  }

  async change(edit: (stored: Protections) => Protections): Promise<void> {
    for (;;) {
      const { bytes, revision = 0 } = (await this.bucket.read(KEY)) ?? {};
      const stored = bytes && (JSON.parse(Buffer.from(bytes).toString()) as Protections);
      // If the broker has lost its data, what we remember is written back.
      const wanted = edit(stored ?? this.all);
      const isStored = isDeepStrictEqual(wanted, stored ?? {});
      if (
        !isStored &&
        !(await this.bucket.swap(KEY, Buffer.from(JSON.stringify(wanted)), revision))
      )
        continue;
      if (isDeepStrictEqual(wanted, this.all)) return;
      this.all = wanted;
      return this.onChange();
    }
  }
}
