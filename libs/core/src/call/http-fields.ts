/** What only a call that meets HTTP has. */
export interface HttpFields {
  /** Its result is the reply to its parent, a request. Writing that may yet fail. */
  readonly isReply?: boolean;
  /** The parameters that Nest has filled, by position. */
  readonly nestParameters?: readonly unknown[];
  /** Nest's `ClassSerializerInterceptor` will get the result, and needs its instances. */
  readonly isSerializedLater?: boolean;
  /** What its caller wants an upstream to get. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Of a relayed reply, or of a request that has failed. */
  readonly status?: number;
  /** What a request has failed with, here or on its replica. */
  readonly error?: unknown;
}
