import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { StreamableFile } from '@nestjs/common';
import type { Response } from 'express';
import { clientLeft, contentOf, ResponseFile } from '#core';
import { FILE_HEADER } from '#openapi';
import { encodeDisposition } from './encode-disposition.js';
import type { FailureReplier } from './failure-replier.js';
import { isNotModified, sendNotModified } from './not-modified.js';

/** Rejects only before the first byte, while a failure can still have its own status. */
export async function writeFile(
  response: Response,
  file: StreamableFile,
  replier: FailureReplier,
): Promise<void> {
  const headers = headersOf(file);
  const isHead = response.req.method === 'HEAD';
  const length = response.getHeader('content-length') ?? headers.get('content-length')?.[0];
  const content = contentOf(file, isHead ? undefined : Number(length));
  const close = (): void => void content.destroy(clientLeft());
  if (response.destroyed) close();
  else response.once('close', close);

  try {
    const hasOwnStatus = file instanceof ResponseFile && file.status !== 200;
    const isKnown = !hasOwnStatus && isNotModified(response, headers);
    if (!isKnown) await once(content, 'readable');
    if (hasOwnStatus) response.status(file.status);
    for (const [name, values] of headers) {
      if (name === 'set-cookie') response.appendHeader(name, values);
      else if (!response.hasHeader(name)) response.setHeader(name, values.join(', '));
    }
    if (isKnown) return sendNotModified(response);
    if (isHead) return void response.end();
    content.pipe(response);
    await finished(content);
  } catch (error) {
    if (response.destroyed) return;
    if (isOwn(file, 'errorLogger')) file.errorLogger(error as Error);
    if (isOwn(file, 'errorHandler')) return file.errorHandler(error as Error, response);
    if (!response.headersSent) throw error;
    replier.send(response, error);
  }
}

function headersOf(file: StreamableFile): Map<string, string[]> {
  const { type, disposition, length } = file.getHeaders();
  const headers = new Map([[FILE_HEADER, ['1']]]);
  for (const [name, value] of file instanceof ResponseFile ? file.headers : [])
    headers.set(name, [...(headers.get(name) ?? []), value]);
  if (!headers.has('content-type')) headers.set('content-type', [type]);
  if (disposition) headers.set('content-disposition', [disposition].flat().map(encodeDisposition));
  if (length !== undefined) headers.set('content-length', [String(length)]);
  return headers;
}

/** Whether `setErrorHandler` or `setErrorLogger` has replaced Nest's own, which each file has a copy of. */
function isOwn(file: StreamableFile, name: 'errorHandler' | 'errorLogger'): boolean {
  return String(file[name]) !== String(new StreamableFile(Buffer.alloc(0))[name]);
}
