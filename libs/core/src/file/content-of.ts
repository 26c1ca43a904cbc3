import { pipeline, type Readable, Transform } from 'node:stream';
import type { StreamableFile } from '@nestjs/common';
import { bytesOf, tagOf } from '#common';

const ignore = (): undefined => undefined;

/** A file's bytes. It fails at what is neither bytes nor text, and at another length than is given. Destroying it closes the file. */
export function contentOf(file: StreamableFile, length = NaN): Readable {
  const source = file.getStream() as Readable | undefined;
  if (!source)
    throw new TypeError(
      'A StreamableFile takes a Uint8Array or a Readable. Return any other file as it is.',
    );
  let size = 0;
  const wrongLength = (): Error =>
    new Error(
      `The file has ${size > length ? 'more than' : `${size} of`} the ${length} bytes that it declares.`,
    );
  const content = new Transform({
    writableObjectMode: true,
    writableHighWaterMark: 1,
    transform(chunk: unknown, _, done): void {
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : bytesOf(chunk);
      if (!bytes)
        return done(
          new TypeError(
            `A file's stream gave a value of type ${tagOf(chunk)}, and not bytes or text. To send objects, add stream: true.`,
          ),
        );
      size += bytes.length;
      done(size > length ? wrongLength() : undefined, bytes);
    },
    flush: (done) => done(size < length ? wrongLength() : undefined),
  });
  return pipeline(source, content, ignore).on('error', ignore);
}
