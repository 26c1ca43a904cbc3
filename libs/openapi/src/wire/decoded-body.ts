import { pipeline, type Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { failure } from '#core';

const DECODERS: Record<string, (() => Transform) | undefined> = {
  gzip: zlib.createGunzip,
  'x-gzip': zlib.createGunzip,
  deflate: zlib.createUnzip,
  br: zlib.createBrotliDecompress,
  zstd: (zlib as { createZstdDecompress?: () => Transform }).createZstdDecompress,
};

/** A reply's body with its `Content-Encoding` undone. */
export function decodedBody(headers: Record<string, unknown>, body: Readable): Readable {
  const codings = String((headers['content-encoding'] as string | undefined) ?? '')
    .toLowerCase()
    .split(/\s*,\s*/);
  return codings
    .filter((coding) => coding && coding !== 'identity')
    .reduceRight((source, coding) => {
      const create = Object.hasOwn(DECODERS, coding) ? DECODERS[coding] : undefined;
      if (create) return pipeline(source, create(), () => undefined);
      body.destroy();
      throw failure(
        'UPSTREAM_FAILED',
        `The upstream's reply has the encoding "${coding}", which cannot be read`,
      );
    }, body);
}
