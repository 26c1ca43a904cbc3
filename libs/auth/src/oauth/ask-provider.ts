import { Logger } from '@nestjs/common';
import { isRecord, messageOf } from '#common';
import { MASK, type OAuthSettings } from '#config';
import { failure } from '#core';

const PROVIDER_TIMEOUT_MS = 10_000;

interface Reply {
  readonly status: number;
  readonly body: Record<string, unknown>;
}

/** Gives the access token. Most providers take the secret in the form; one that refuses the client gets it as `Basic`. */
export async function exchangeCode(
  { clientId, clientSecret }: OAuthSettings,
  url: string,
  parameters: Record<string, string>,
): Promise<string> {
  const send = (fields: object, headers?: object): Promise<Reply> =>
    ask('token', url, {
      method: 'POST',
      headers,
      body: new URLSearchParams({ ...parameters, ...fields }),
    });
  let reply = await send({ client_id: clientId, client_secret: clientSecret });
  if (
    reply.status === 401 ||
    ['invalid_client', 'unauthorized_client', 'invalid_request'].includes(String(reply.body.error))
  )
    reply = await send(
      {},
      {
        authorization: `Basic ${btoa([clientId, clientSecret].map(encodeURIComponent).join(':'))}`,
      },
    );
  const { access_token: token } = accepted('token', reply, [clientSecret, parameters.code ?? '']);
  if (typeof token === 'string') return token;
  throw providerFailure('gave no token');
}

export async function fetchUser(url: string, token: string): Promise<Record<string, unknown>> {
  return accepted(
    'user',
    await ask('user', url, { headers: { authorization: `Bearer ${token}` } }),
    [token],
  );
}

/** The provider's reason goes to the log, with none of the secrets that it may quote. GitHub refuses with HTTP 200. */
function accepted(
  what: string,
  { status, body }: Reply,
  secrets: string[],
): Record<string, unknown> {
  const reason = [body.error, body.error_description]
    .filter((text) => typeof text === 'string')
    .join(': ');
  if (reason)
    new Logger('FrameX').warn(
      `The login provider refused the ${what} request: ${secrets.reduce((text, secret) => text.replaceAll(secret, MASK), reason).slice(0, 300)}`,
    );
  if (status < 300) return body;
  throw providerFailure(`refused the ${what} request with status ${status}`);
}

export function providerFailure(what: string): Error {
  return failure('UPSTREAM_FAILED', `The login provider ${what}`);
}

async function ask(
  what: string,
  url: string,
  request: Omit<RequestInit, 'headers'> & { headers?: object },
): Promise<Reply> {
  const signal = AbortSignal.timeout(PROVIDER_TIMEOUT_MS);
  try {
    const response = await fetch(url, {
      ...request,
      headers: { accept: 'application/json', ...request.headers },
      redirect: 'manual',
      signal,
    });
    const body: unknown = await (response.ok
      ? response.json()
      : response.json().catch(() => undefined));
    return { status: response.status, body: isRecord(body) ? body : {} };
  } catch (error) {
    if (signal.aborted)
      throw failure(
        'UPSTREAM_TIMEOUT',
        `The login provider did not answer the ${what} request within ${PROVIDER_TIMEOUT_MS / 1000} s`,
      );
    // A parser's message would quote the reply, which may hold a token.
    if (error instanceof SyntaxError)
      throw providerFailure(`answered the ${what} request with no JSON`);
    new Logger('FrameX').warn(
      `The login provider cannot be reached: ${messageOf((error as Error).cause ?? error)}`,
    );
    throw providerFailure(`could not be reached for the ${what} request`);
  }
}
