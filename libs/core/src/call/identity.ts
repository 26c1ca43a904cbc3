import { UserRecord } from './user-record.js';

/** The user of one call. */
export class Identity {
  private copy?: unknown;

  private constructor(
    private fixed?: UserRecord,
    private request?: { user?: unknown },
  ) {}

  /** Nothing for no user. */
  static of(record: UserRecord | undefined): Identity | undefined {
    return record && new Identity(record);
  }

  /** Whatever is on the request when it is asked for, since guards and middleware may yet put a user there. */
  static ofRequest(request: object): Identity {
    return new Identity(undefined, request);
  }

  get record(): UserRecord | undefined {
    return this.request ? UserRecord.of(this.request.user) : this.fixed;
  }

  /** A JSON copy. */
  get user(): unknown {
    return this.request ? this.record?.read() : (this.copy ??= this.fixed?.read());
  }

  /** Keeps the user of a request that has been answered, and lets go of the request and its body. */
  releaseRequest(): void {
    this.fixed = this.record;
    this.request = undefined;
  }
}
