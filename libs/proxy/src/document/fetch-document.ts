import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf, readAtMost } from '#common';
import { DOCS_PATHS, failure } from '#core';
import { decodedBody } from '#openapi';
import type { UpstreamSettings } from '../proxy-config.js';
import type { UpstreamClient } from '../upstream-client.js';
import { readDocument, type UpstreamDocument } from './read-document.js';

const MAX_DOCUMENT_MB = 20;
const FETCH_TIMEOUT_MS = 15_000;

/** An upstream's document. With no place given: FrameX's place, then FastAPI's. */
export async function fetchDocument(
  client: UpstreamClient,
  { document, docsPath }: UpstreamSettings,
  stopping: AbortSignal,
): Promise<UpstreamDocument> {
  if (isOnDisk(document)) return readFile(document);
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  const timer = setTimeout(abort, FETCH_TIMEOUT_MS);
  stopping.addEventListener('abort', abort);
  const refusals: string[] = [];
  try {
    for (const given of document
      ? [document]
      : docsPath
        ? [docsPath]
        : [DOCS_PATHS.document, '/openapi.json']) {
      const { path, status, headers, body } = await client.fetchDocument(
        given,
        given === document,
        controller.signal,
      );
      const text = await readDocumentText(decodedBody(headers, body), path);
      // Python FrameX answers a wrong key with HTTP 200 and the real status in an envelope.
      const real = Number(/^\{"status":\s*(\d{3}),/.exec(text)?.[1] ?? status);
      const hint =
        real === 401 || real === 403 ? ' (give its key in plugins.proxy.auth.rules)' : '';
      try {
        if (real === 200) return await readDocument(text);
        refusals.push(`${path} answered ${real}${hint}`);
      } catch (error) {
        // A catch-all route may have answered, and the document be at the next place.
        refusals.push(`at ${path}, ${messageOf(error)}`);
      }
    }
  } catch (error) {
    throw controller.signal.aborted
      ? failure(
          'UPSTREAM_TIMEOUT',
          `its document did not arrive within ${FETCH_TIMEOUT_MS / 1000} s`,
        )
      : error;
  } finally {
    clearTimeout(timer);
    stopping.removeEventListener('abort', abort);
  }
  throw new Error(`it has no OpenAPI document: ${refusals.join('; ')}`);
}

export async function readDocumentText(
  body: AsyncIterable<Uint8Array>,
  name: string,
): Promise<string> {
  const bytes = await readAtMost(body, MAX_DOCUMENT_MB * 1024 ** 2);
  if (bytes) return new TextDecoder().decode(bytes);
  throw new Error(`the document at ${name} is refused: it is larger than ${MAX_DOCUMENT_MB} MB`);
}

export function isOnDisk(document: string | undefined): document is string {
  return document !== undefined && !/^https?:\/\//i.test(document);
}

async function readFile(path: string): Promise<UpstreamDocument> {
  try {
    return await readDocument(await readDocumentText(createReadStream(path), path));
  } catch (error) {
    throw new Error(`its document ${resolve(path)} cannot be used: ${messageOf(error)}`, {
      cause: error,
    });
  }
}
