import { createRequire } from 'node:module';
import type * as Inspector from 'node:inspector';

export interface DebugPort {
  /** As `--inspect` takes it. */
  readonly address: string;
  release(): void;
}

/** While the ingress can be debugged, each replica gets the lowest port above its own that no other has. */
export class DebugPorts {
  private readonly taken = new Set<number>();

  take(): DebugPort | undefined {
    const url =
      process.features.inspector &&
      (createRequire(import.meta.url)('node:inspector') as typeof Inspector).url();
    if (!url) return undefined;
    const { hostname, port: own } = new URL(url);
    let port = Number(own) + 1;
    while (this.taken.has(port)) port++;
    this.taken.add(port);
    return {
      address: `${hostname}:${port > 65_535 ? 0 : port}`,
      release: () => void this.taken.delete(port),
    };
  }
}
