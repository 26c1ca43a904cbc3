import { hkdfSync } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { parse, serialize } from 'cookie';
import { type JWTPayload, jwtVerify, SignJWT } from 'jose';
import type { OAuthSettings } from '#config';

export interface CookieKind {
  readonly name: string;
  /** Keeps a token of one kind from passing as another. */
  readonly audience: string;
  readonly seconds: number;
}

/** Cookies that hold a signed JWT and need no server state, so any ingress accepts them. */
export class SignedCookies {
  private readonly secret: Uint8Array;

  constructor(private readonly settings: OAuthSettings) {
    const { jwtSecret = '', clientSecret, clientId } = settings;
    // A short secret alone could be guessed from a cookie.
    this.secret =
      Buffer.byteLength(jwtSecret) >= 32
        ? Buffer.from(jwtSecret)
        : new Uint8Array(
            hkdfSync('sha256', clientSecret + jwtSecret, clientId, 'framex cookie', 64),
          );
  }

  async write(response: ServerResponse, kind: CookieKind, claims: JWTPayload): Promise<void> {
    const token = await new SignJWT(claims)
      .setProtectedHeader({ alg: this.settings.jwtAlgorithm })
      .setAudience(kind.audience)
      .setIssuedAt()
      .setExpirationTime(`${kind.seconds}s`)
      .sign(this.secret);
    this.set(response, kind.name, token, kind.seconds);
  }

  /** Nothing if there is no such cookie. Throws if it is forged or expired. */
  async read(request: IncomingMessage, kind: CookieKind): Promise<JWTPayload | undefined> {
    const token = parse(request.headers.cookie ?? '')[kind.name];
    if (!token) return undefined;
    const options = {
      algorithms: [this.settings.jwtAlgorithm],
      audience: kind.audience,
      requiredClaims: ['exp'],
    };
    return (await jwtVerify(token, this.secret, options)).payload;
  }

  clear(response: ServerResponse, kind: CookieKind): void {
    this.set(response, kind.name, '', 0);
  }

  private set(response: ServerResponse, name: string, value: string, maxAge: number): void {
    const secure = this.settings.appUrl.toLowerCase().startsWith('https:');
    response.appendHeader(
      'Set-Cookie',
      serialize(name, value, { httpOnly: true, sameSite: 'lax', path: '/', secure, maxAge }),
    );
  }
}
