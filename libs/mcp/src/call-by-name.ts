import {
  type Api,
  type Args,
  Call,
  type Dispatcher,
  failure,
  forCaller,
  mayWrite,
  UserRecord,
  withEventsCopied,
} from '#core';

/**
 * Calls a tool with no HTTP request. A client that cancels it counts as one that has left, so a change that has begun runs to
 * its end. `user` is in place of the current call's.
 */
export async function callByName(
  dispatcher: Dispatcher,
  api: Api,
  args: Args,
  signal: AbortSignal,
  user?: unknown,
): Promise<unknown> {
  const context = Call.current()?.contextForLater;
  const parent = Call.root(
    dispatcher,
    user === undefined ? context : { ...context, user: UserRecord.of(user)?.packed },
  );
  const leave = (): void => {
    const reason = failure('CALL_CANCELLED', 'The client cancelled the call');
    if (mayWrite(api.description)) parent.abandon(reason);
    else parent.abort(reason);
  };
  if (signal.aborted) leave();
  else signal.addEventListener('abort', leave);
  const options = { parent, isServed: true, take: forCaller };
  const result = await dispatcher.dispatch(api, await api.bind(args), options);
  return withEventsCopied(result, api.description.id);
}
