import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Sender } from 'ws';
import { FrameFollower } from './frame-follower.js';

test('it is between frames exactly where those of the ws package end, however they are cut', () => {
  const size = fc.constantFrom(0, 1, 125, 126, 65_535, 65_536);
  const frame = fc
    .tuple(size, fc.boolean())
    .map(([length, mask]) =>
      Buffer.concat(
        Sender.frame(Buffer.alloc(length, 0xff), { fin: true, opcode: 2, mask, readOnly: true }),
      ),
    );
  const steps = fc.infiniteStream(fc.constantFrom(1, 2, 3, 127, 131, 65_540));
  fc.assert(
    fc.property(fc.array(frame, { maxLength: 4 }), steps, (frames, lengths) => {
      const ends = frames.map((_, index) => Buffer.concat(frames.slice(0, index + 1)).length);
      const bytes = Buffer.concat(frames);
      const follower = new FrameFollower();
      for (let at = 0; at < bytes.length;) {
        const next = Math.min(at + lengths.next().value, bytes.length);
        follower.take(bytes.subarray(at, (at = next)));
        expect(follower.isBetweenFrames).toBe(ends.includes(at));
      }
    }),
  );
});
