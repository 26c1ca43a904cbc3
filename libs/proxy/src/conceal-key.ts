import { readAtMost } from '#common';
import { MASK } from '#config';
import { decodedBody, type IncomingReply } from '#openapi';

const MAX_REFUSAL_MB = 20;
/** Python FrameX refuses a key with HTTP 200 and a short envelope. */
const SHORT_BYTES = 1024;

/** Whether a reply to a request with our key may quote that key. */
export function mayQuoteKey({ status, headers }: Omit<IncomingReply, 'body'>): boolean {
  if (status === 401 || status === 403) return true;
  return (
    (status === 200 || status === 400) &&
    Number(headers['content-length']) <= SHORT_BYTES &&
    !headers['content-encoding'] &&
    headers['content-type'] === 'application/json'
  );
}

export function withoutKey(text: string, key: string | undefined): string {
  return key ? text.replaceAll(key.replace(/^(Bearer|Basic|Token) +/i, ''), MASK) : text;
}

/** Such a reply's body, with no trace of the key. Its headers are changed to match. */
export async function concealKey(
  { status, headers, body }: IncomingReply,
  key: string,
): Promise<Buffer> {
  const given = await readAtMost(decodedBody(headers, body), MAX_REFUSAL_MB * 1024 ** 2);
  if (!given) throw new Error(`the refusal is larger than ${MAX_REFUSAL_MB} MB`);
  if (!given.length || (status === 200 && !/^\{"status":\s*40[13],/.test(given.toString())))
    return given;
  const hide = (_: string, value: unknown): unknown =>
    typeof value === 'string' ? withoutKey(value, key) : value;
  let bytes = given;
  try {
    const parsed: unknown = JSON.parse(given.toString());
    const hidden = JSON.stringify(parsed, hide);
    if (hidden !== JSON.stringify(parsed)) bytes = Buffer.from(hidden);
  } catch {
    const text = given.toString();
    if (withoutKey(text, key) !== text) bytes = Buffer.from(withoutKey(text, key));
  }
  delete headers['content-encoding'];
  headers['content-length'] = String(bytes.length);
  if (headers['www-authenticate'])
    headers['www-authenticate'] = hide('', headers['www-authenticate']);
  return bytes;
}
