import OAuth2Strategy from 'passport-oauth2';
import { assume } from '#common';

type CodeExchange = (
  code: string,
  parameters: Record<string, string>,
  done: (error: unknown, token?: string) => void,
) => void;

/** passport-oauth2 with a token request of our own, since the client that it brings has no timeout. */
export class OwnClientStrategy extends OAuth2Strategy {
  protected exchangeCodeWith(exchange: CodeExchange): void {
    assume(
      typeof this._oauth2?.getOAuthAccessToken === 'function' &&
        '_createOAuthError' in OAuth2Strategy.prototype,
      'passport-oauth2',
      'it asks _oauth2.getOAuthAccessToken for a token',
    );
    this._oauth2.getOAuthAccessToken = exchange as typeof this._oauth2.getOAuthAccessToken;
  }

  /** Passes the exchange's errors on as they are. */
  protected _createOAuthError(_message: string, error: unknown): unknown {
    return error;
  }
}
