import { Injectable } from '@nestjs/common';
import { Call } from '../call/call.js';

/**
 * The call that the code at hand runs for. It is no request-scoped provider: any provider can inject
 * it, and where nothing is injected, as in a `remote()` function, `new CurrentCall()` does the same.
 *
 * @example
 * constructor(private readonly call: CurrentCall<{ sub: string }>) {}
 * owner() { return this.call.user?.sub; }
 */
@Injectable()
export class CurrentCall<User = unknown> {
  /** A JSON copy of the `request.user` that began the call, wherever that was. */
  get user(): User | undefined {
    return Call.current()?.user as User | undefined;
  }

  /** None outside a call. */
  get requestId(): string | undefined {
    return Call.current()?.trace.requestId;
  }

  /** Fires at the deadline, or when the caller stops waiting. Outside a call it never does. */
  get signal(): AbortSignal {
    const call = Call.current();
    return call?.ended === false ? call.signal : new AbortController().signal;
  }
}
