export interface UpstreamState {
  readonly url: string;
  readonly healthy: boolean;
  readonly operations: number;
  readonly problem?: string;
  /** If it has one. */
  readonly breaker?: 'open' | 'closed';
}

/** Offered by the proxy plugin under this id: `() => UpstreamState[]`. */
export const UPSTREAM_STATES_API = 'framework:proxy.upstreams';
