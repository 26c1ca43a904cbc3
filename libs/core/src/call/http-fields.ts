/** What only a call that meets HTTP has. */
export interface HttpFields {
  /** The parameters that Nest has filled, by position. */
  readonly nestParameters?: readonly unknown[];
  /** Nest's `ClassSerializerInterceptor` will get the result, and needs its instances. */
  readonly isSerializedLater?: boolean;
  /** What its caller wants an upstream to get. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Of a relayed reply. */
  readonly status?: number;
  /** What a relayed request failed with on its replica. */
  readonly error?: unknown;
}
