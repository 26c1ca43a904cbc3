import { messageOf } from '#config';
import { DOCS_PATHS, failure } from '#core';
import type { UpstreamClient } from '../upstream-client.js';
import { readDocument, type UpstreamDocument } from './read-document.js';

const MAX_DOCUMENT_BYTES = 20 * 1024 * 1024;
const FETCH_TIMEOUT_MS = 15_000;

/** An upstream's document. With no `docsPath`: FrameX's place, then FastAPI's. */
export async function fetchDocument(
  client: UpstreamClient,
  docsPath: string | undefined,
  stopping: AbortSignal,
): Promise<UpstreamDocument> {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  const timer = setTimeout(abort, FETCH_TIMEOUT_MS);
  stopping.addEventListener('abort', abort);
  const refusals: string[] = [];
  try {
    for (const given of docsPath ? [docsPath] : [DOCS_PATHS.document, '/openapi.json']) {
      const { pathname: path, search: query } = new URL(
        `/${given.replace(/^\/+/, '')}`,
        'http://upstream',
      );
      const { status, body } = await client.send(
        { method: 'GET', path, query, headers: { accept: 'application/json, application/yaml' } },
        undefined,
        controller.signal,
      );
      const text = await readLimited(body, path);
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

export async function readLimited(body: AsyncIterable<Uint8Array>, name: string): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_DOCUMENT_BYTES)
      throw new Error(`the document at ${name} is refused: it is larger than 20 MB`);
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}
