import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage } from 'node:http';
import { finished, type Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import type { InputShare } from '#core';
import { KeptBody } from './kept-body.js';

/** Each chunk is an object in the heap, however few bytes it has. So this many are joined. */
const MAX_LOOSE_CHUNKS = 256;

const DECODERS = new Map<string, (() => Transform) | undefined>([
  ['gzip', zlib.createGunzip],
  ['deflate', zlib.createInflate],
  ['br', zlib.createBrotliDecompress],
  ['zstd', (zlib as { createZstdDecompress?: () => Transform }).createZstdDecompress],
]);

export interface ByteLimits {
  readonly limit: number;
  readonly tooLarge: () => Error;
  readonly share: InputShare;
}

/**
 * Reads a body, and undoes its `Content-Encoding`. It gives no bytes if something else has read them. A refusal comes once the
 * rest has been read and dropped, since a client that is still sending may never see a reply.
 */
export function readBytes(
  request: IncomingMessage,
  { limit, tooLarge, share }: ByteLimits,
  done: (error: Error | undefined, bytes?: Buffer) => void,
): void {
  if (request.readableEnded) return done(undefined);
  // The socket's events do not carry the context of the request.
  const context = new AsyncResource('framex.body');
  const encoding = request.headers['content-encoding']?.toLowerCase() || 'identity';
  const decoder = DECODERS.get(encoding)?.();
  const source: Readable = decoder ? request.pipe(decoder) : request;
  const chunks: Buffer[] = [];
  let [size, joined, isOver] = [0, 0, false];

  const stop = (): void => {
    isOver = true;
    chunks.length = 0;
    source.off('data', take).off('end', finish);
    request.off('close', checkWhole);
    if (!decoder) return;
    request.unpipe(decoder).resume();
    decoder.destroy();
  };
  const fail = (error: Error): void => {
    if (isOver) return;
    stop();
    share.release();
    finished(request.resume(), () => context.runInAsyncScope(done, undefined, error));
  };
  const failForRoom = (error: Error): void => {
    KeptBody.of(request)?.drop(error);
    fail(error);
  };
  function take(chunk: Buffer): void {
    if ((size += chunk.length) > limit) return fail(tooLarge());
    if (chunks.push(chunk) - joined === MAX_LOOSE_CHUNKS)
      joined = chunks.push(Buffer.concat(chunks.splice(joined)));
    try {
      share.receive(chunk.length);
    } catch (error) {
      failForRoom(error as Error);
    }
  }
  function finish(): void {
    const bytes = Buffer.concat(chunks);
    stop();
    share.complete();
    context.runInAsyncScope(done, undefined, undefined, bytes);
  }
  function checkWhole(): void {
    if (!request.readableEnded) fail(new Error('request aborted'));
  }

  share.onDisplaced = failForRoom;
  decoder?.on('error', fail);
  if (request.destroyed) return checkWhole();
  if (request.readableEncoding) return fail(new Error('stream encoding should not be set'));
  if (!decoder && encoding !== 'identity')
    return fail(new Error(`unsupported content encoding "${encoding}"`));
  if (!decoder && Number(request.headers['content-length']) > limit) return fail(tooLarge());
  source.on('data', take).on('end', finish);
  request.on('close', checkWhole);
}
