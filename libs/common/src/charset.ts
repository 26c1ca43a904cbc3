import { TextDecoder } from 'node:util';

/** The charset that a `Content-Type` names. */
export function charsetOf(contentType: string): string | undefined {
  return /charset\s*=\s*"?([\w-]+)/i.exec(contentType)?.[1];
}

/** It throws at a charset that is unknown, and at bytes that are no text in it. */
export function decodeText(
  bytes: Uint8Array,
  charset = 'utf-8',
  { keepsBom = false } = {},
): string {
  const decoder = new TextDecoder(charset, { fatal: true, ignoreBOM: keepsBom });
  // Unless it is told to stream, Node 20 reads Windows-1252 as Latin-1, and so loses the euro sign.
  return decoder.decode(bytes, { stream: decoder.encoding !== 'utf-8' }) + decoder.decode();
}
