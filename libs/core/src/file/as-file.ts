import type { FileHandle } from 'node:fs/promises';
import { STATUS_CODES } from 'node:http';
import { createRequire } from 'node:module';
import { PassThrough, pipeline, Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { StreamableFile } from '@nestjs/common';
import type * as ContentDisposition from 'content-disposition';
import { bytesOf, isRecord, tagOf } from '#common';
import { codeForStatus } from '../errors/fault.js';
import { PluginApiError } from '../errors/plugin-api-error.js';

const WEB_TYPES = ['Blob', 'File', 'Response', 'ReadableStream'];
/** What is passed on of another server's reply. Its cookies and its policies are its own. */
const OF_CONTENT =
  /^(content-(type|length|disposition|range|language)|etag|last-modified|location)$/;
/** The envelope takes the place of an error's body. */
const OF_BODY = /^(content-|transfer-encoding|etag)/;

/** A file that was a `Response`, and has its status and headers. */
export class ResponseFile extends StreamableFile {
  constructor(
    stream: Readable,
    readonly status: number,
    readonly headers: readonly [string, string][],
  ) {
    super(stream);
  }
}

/** Whether a result is bytes, or a stream of them, of any type. */
export function isFileResult(result: unknown): boolean {
  if (typeof result !== 'object' || !result || isRecord(result) || Array.isArray(result))
    return false;
  return (
    result instanceof StreamableFile ||
    isNodeStream(result) ||
    isFileHandle(result) ||
    bytesOf(result) !== undefined ||
    WEB_TYPES.includes(tagOf(result))
  );
}

/** Takes a result that {@link isFileResult}. A `Response` with an error's status throws. */
export function asFile(result: unknown): StreamableFile {
  if (result instanceof StreamableFile) return result;
  const bytes = bytesOf(result);
  if (bytes) return new StreamableFile(bytes);
  const tag = tagOf(result);
  if (tag === 'Response') return ofResponse(result as Response);
  if (tag !== 'Blob' && tag !== 'File') return new StreamableFile(readableOf(result));
  const { type, size, name } = result as Partial<File>;
  return new StreamableFile(readableOf((result as Blob).stream()), {
    type: type || undefined,
    length: size,
    disposition: name ? contentDisposition().create(name) : undefined,
  });
}

/** Loaded when a file first has a name. */
export function contentDisposition(): typeof ContentDisposition {
  return createRequire(import.meta.url)('content-disposition') as typeof ContentDisposition;
}

/** Libraries such as archiver and form-data bring stream classes of their own. */
function isNodeStream(value: unknown): value is NodeJS.ReadableStream {
  const { pipe, on, read, readable } = Object(value) as Partial<Readable>;
  return typeof pipe === 'function' && typeof on === 'function' && Boolean(read ?? readable);
}

function isFileHandle(value: unknown): value is FileHandle {
  return typeof (value as Partial<FileHandle>).readableWebStream === 'function';
}

function readableOf(source: unknown): Readable {
  if (source instanceof Readable) return source;
  if (!source) return Readable.from([]);
  if (isFileHandle(source)) return source.createReadStream();
  return isNodeStream(source)
    ? pipeline(source, new PassThrough({ objectMode: true }), () => undefined)
    : Readable.fromWeb(source as ReadableStream, { objectMode: true, highWaterMark: 1 });
}

function ofResponse({ status, statusText, headers, url, body, bodyUsed }: Response): ResponseFile {
  if (bodyUsed) throw new TypeError('The body of the Response has been read already.');
  const stream = readableOf(body);
  if (status < 200 || status >= 400) {
    stream.on('error', () => undefined).destroy();
    const given = status || 502;
    throw new PluginApiError({
      status: given,
      code: codeForStatus(given),
      message: statusText || (STATUS_CODES[given] ?? `Status ${given}`),
      headers: Object.fromEntries(
        [...headers].filter(([name]) => (url ? name === 'retry-after' : !OF_BODY.test(name))),
      ),
    });
  }
  // `fetch` has decoded the body, so the length that came with it is another's.
  const isKept = (name: string): boolean =>
    !url ||
    (OF_CONTENT.test(name) && !(name === 'content-length' && headers.has('content-encoding')));
  return new ResponseFile(
    stream,
    status,
    [...headers].filter(([name]) => isKept(name)),
  );
}
