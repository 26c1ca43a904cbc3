const TOKEN = /"(?:[^"\\]+|\\.)*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;
/** A double, written in full, has no more. */
const MAX_DIGITS = 17;

function isExact(token: string): boolean {
  const number = Number(token);
  if (/^-?\d+$/.test(token)) return Number.isSafeInteger(number) || String(number) === token;
  const digits = token.replace(/[eE].*|\D/g, '').replace(/^0+|0+$/g, '');
  return Number.isFinite(number) && digits.length <= MAX_DIGITS && (number !== 0 || !digits);
}

/** `JSON.parse`, but a number that it would round stays the text that it was. */
export function parseExactly(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (!/[\d.]{16}|\d[eE][+-]?\d{3}/.test(text)) return value;
  return JSON.parse(
    text.replace(TOKEN, (token) =>
      token.startsWith('"') || isExact(token) ? token : `"${token}"`,
    ),
  );
}
