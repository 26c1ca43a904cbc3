import { snakeCase } from './keys.js';

export const MASK = '[hidden]';

const SECRET_WORD =
  /key|token|secret|passw|passphrase|passcode|credential|auth(?!or(?!iz))|private|signature|cookie|bearer|webhook|headers|(^|_)(pass|pwd?|pin|dsn|salt|jwt|psk|pat|creds)(_|$)/;
/** Such a name says where a secret is, or what kind. */
const POINTER = /(?<!webhook)_(file|path|dir|url|uri|algorithm)$/;
/** A number is a secret in `pin`, and none in `max_tokens`. */
const SECRET_NUMBER = /(key|token|secret|password|passcode|(^|_)(pin|pass))$/;

const WITHIN_TEXT: [RegExp, string][] = [
  [/-----BEGIN [^]*/, MASK],
  [/(:\/\/)\S*@/g, `$1${MASK}@`],
  [/^[^\s:/@]+:(?!\/\/)\S*@/g, `${MASK}@`],
  [/([?&][^\s=&]+=)[^\s&#]+/g, `$1${MASK}`],
  [/((?:key|token|secret|password|pwd)\s*[=:]\s*)(?:"[^"]*"|'[^']*'|[^\s;&]+)/gi, `$1${MASK}`],
  [/\b(Bearer|Basic) \S+/g, `$1 ${MASK}`],
];

export function isSecret(name: string, value: unknown): boolean {
  const words = snakeCase(name).toLowerCase().replaceAll('-', '_');
  if (typeof value === 'number') return SECRET_NUMBER.test(words);
  return (
    typeof value !== 'boolean' && value !== null && SECRET_WORD.test(words) && !POINTER.test(words)
  );
}

/** Hides what looks like a secret under any name: a URL's password and query, a connection string's, a long random word. */
export function maskText(text: string): string {
  return WITHIN_TEXT.reduce(
    (masked, [pattern, mask]) => masked.replace(pattern, mask),
    text,
  ).replace(/[\w+=]{20,}/g, (word) => (/\d/.test(word) && /[a-z]/i.test(word) ? MASK : word));
}
