function digitsOf(number: string): string {
  return number
    .replace(/[eE].*|\D/g, '')
    .replace(/^0+/, '')
    .replace(/(?<!0)0+$/, '');
}

function isExact(token: string): boolean {
  const number = Number(token);
  if (/^-?\d+$/.test(token)) return Number.isSafeInteger(number) || String(number) === token;
  const digits = digitsOf(token);
  // C and Java write a double with up to 17 digits, where JavaScript writes the fewest that will do.
  return (
    Number.isFinite(number) &&
    (digits === digitsOf(String(number)) ||
      (digits.length <= 17 && digits === digitsOf(number.toPrecision(digits.length))))
  );
}

/** Whether text is a number past 2^53 that a double cannot hold. One with a large exponent, as 6.02e23, is not meant to be exact. */
export function losesDigits(text: string): boolean {
  const size = Math.abs(Number(text));
  if (!(size > Number.MAX_SAFE_INTEGER) || (size >= 1e21 && /e/i.test(text))) return false;
  return size === Infinity || (!isExact(text) && digitsOf(text) !== digitsOf(String(BigInt(size))));
}

/** `JSON.parse`, but a number that it would round stays the text that it was. */
export function parseExactly(
  text: string,
  reviver?: (key: string, value: unknown) => unknown,
): unknown {
  const value: unknown = JSON.parse(text, reviver);
  if (!/[\d.]{16}|\d[eE][+-]?\d{3}/.test(text)) return value;
  let inString = false;
  // One pattern for a whole string would overflow the stack on a long one.
  const quoted = text.replace(/\\.|"|-?\d[\d.eE+-]*/g, (token) => {
    if (token === '"') inString = !inString;
    return inString || token === '"' || isExact(token) ? token : `"${token}"`;
  });
  return quoted.length === text.length ? value : JSON.parse(quoted, reviver);
}
