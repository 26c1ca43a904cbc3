import { snakeCase } from './keys.js';

export const MASK = '[hidden]';

const SECRET_WORD =
  /key|token|secret|passw|passphrase|passcode|credential|auth(?!or(?!iz))|private|signature|cookie|bearer|webhook|headers|(^|_)(pass|pwd?|pin|dsn|salt|jwt|psk|pat|creds)(_|$)/;
/** Such a name says where a secret is, or what kind. */
const POINTER = /(?<!webhook)_(file|path|dir|url|uri|algorithm)$/;
/** A number is a secret in `pin`, and none in `max_tokens`. */
const SECRET_NUMBER = /(key|token|secret|password|passcode|(^|_)(pin|pass))$/;

const MAX_LENGTH = 16_000;
/** A cut may leave the first half of a secret, which no pattern knows. So this much before the cut is dropped. */
const CUT_MARGIN = 2000;

/** Each takes linear time, since a client may have chosen the text. */
const WITHIN_TEXT: [RegExp, string][] = [
  [/-----BEGIN [^]*/, MASK],
  [/([?&][^\s=&?]+=)[^\s&#]+/g, `$1${MASK}`],
  [
    /((?:key|token|secret|passw(?:or)?d|passphrase|pwd)(?:\\?["'])?\s*(?:=>?|:)\s*)(?:(\\"|["'])(?:(?!\2)(?:\\[^]|[^\\]))*\2?|[^\s;&]+)/gi,
    `$1$2${MASK}$2`,
  ],
  [/\b(Bearer|Basic) \S+/g, `$1 ${MASK}`],
];

export function isSecret(name: string, value: unknown): boolean {
  const words = snakeCase(name).toLowerCase().replaceAll('-', '_');
  if (typeof value === 'number') return SECRET_NUMBER.test(words);
  return (
    typeof value !== 'boolean' && value !== null && SECRET_WORD.test(words) && !POINTER.test(words)
  );
}

/** Hides what looks like a secret under any name: a URL's password and query, a connection string's, a long random word. It cuts a very long text. */
export function maskText(text: string): string {
  const masked = WITHIN_TEXT.reduce(
    (rest, [pattern, mask]) => rest.replace(pattern, mask),
    text.slice(0, MAX_LENGTH).replace(/(?<!\S)\S*@/g, maskLogin),
  ).replace(/[\w+=]{20,}/g, (word) => (/\d/.test(word) && /[a-z]/i.test(word) ? MASK : word));
  return text.length > MAX_LENGTH ? `${masked.slice(0, -CUT_MARGIN)}…` : masked;
}

/** `word` ends in `@`, as `postgres://me:secret@` and `me:secret@` do. A stack's `file:///…/@nestjs` has no login. */
function maskLogin(word: string): string {
  return /^[^:/@]+:(?!\/\/)/.test(word) && !word.includes('://')
    ? `${MASK}@`
    : word.replace(/:\/\/(?!\/).*/, `://${MASK}@`);
}
