import fc from 'fast-check';
import { expect, test } from 'vitest';
import { collect } from '../../../../test/support/client.js';
import { Channel } from './channel.js';
import { decodeFrame, encodeFrame } from './frame.js';
import { encodeLine, LineReader } from './lines.js';

/** A caller and a callee, joined by frames that `loses` may drop. */
function pair(maxChunk: number, loses = (_seq: number) => false) {
  const sent = { bytes: 0, largest: 0 };
  const link = {
    maxChunk,
    closed() {},
    send(from: Channel, header, chunks: Buffer[]) {
      const { header: read, bytes } = decodeFrame(
        encodeFrame({ channel: 'c', from: 'm', ...header }, chunks),
      )!;
      Object.assign(sent, {
        bytes: sent.bytes + bytes.length,
        largest: Math.max(sent.largest, bytes.length),
      });
      if (!from.isCaller || !loses(read.seq))
        setImmediate(() => (from.isCaller ? callee : caller).receive(read, bytes));
    },
  };
  const [caller, callee] = [new Channel('c', true, link), new Channel('c', false, link, 'm')];
  return { caller, callee, sent };
}

test('values come back whole, Buffers and look-alikes included, wherever the stream is cut', async () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.string({ unit: 'binary' }),
      fc.integer(),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(fc.constantFrom('a', '$bytes', '$entries', '__proto__'), tie('value'), {
        noNullPrototype: true,
      }),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(
      fc.array(value, { maxLength: 4 }),
      fc.integer({ min: 1, max: 200 }),
      async (values, maxChunk) => {
        const { caller, callee, sent } = pair(maxChunk);
        for (const each of values) void caller.write(encodeLine(each));
        caller.end();
        const [lines, read] = [new LineReader(callee), [] as unknown[]];
        for (let each = await lines.next(); each !== undefined; each = await lines.next())
          read.push(each);
        expect([read, sent.largest <= maxChunk]).toEqual([values, true]);
      },
    ),
  );
});

test('a writer stops at the window until the other side reads', async () => {
  const { caller, callee, sent } = pair(64 * 1024);
  const written = caller.write(Buffer.alloc(3_000_000))!.then(() => caller.end());
  await expect.poll(() => sent.bytes).toBe(512 * 1024);
  expect(Buffer.concat(await collect(callee))).toHaveLength(3_000_000);
  await written;
});

test('a lost frame fails both sides, and is never passed over', async () => {
  const { caller, callee } = pair(1, (seq) => seq === 1);
  void caller.write(Buffer.from('abc'));
  caller.end();
  await expect(collect(callee)).rejects.toThrow('lost a message');
  await expect(caller.readHead()).rejects.toThrow('lost a message');
});

test('what is not a frame of this version is dropped', () => {
  const good = { v: 2, channel: 'c', from: 'm', seq: 0 };
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => void expect(decodeFrame(bytes)).toBeUndefined()),
  );
  fc.assert(
    fc.property(
      fc.constantFrom('v', 'channel', 'from', 'seq', 'credit', 'head'),
      fc.oneof(fc.constantFrom(-1, 1.5, 'a.b', 'a b', '>', null, true), fc.array(fc.jsonValue())),
      (key, value) => {
        expect(
          decodeFrame(Buffer.from(`${JSON.stringify({ ...good, [key]: value })}\n`)),
        ).toBeUndefined();
      },
    ),
  );
  expect(decodeFrame(Buffer.from(`${JSON.stringify(good)}\nx`))?.bytes.toString()).toBe('x');
});
