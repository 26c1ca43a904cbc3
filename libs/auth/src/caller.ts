/** Who a strategy found the caller to be. */
export interface Caller {
  readonly username?: string;
  /** Those of a token. */
  readonly claims?: Record<string, unknown>;
  readonly scopes?: readonly string[];
}
