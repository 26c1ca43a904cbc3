import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Trace } from './trace.js';

const [ID, SPAN] = ['a'.repeat(32), 'b'.repeat(16)];

test.each([
  [`00-${ID}-${SPAN}-01`, true],
  [`01-${ID}-${SPAN}-00`, true],
  [`cc-${ID}-${SPAN}-01-what-the-future-adds`, true],
  [`cc-${ID}-${SPAN}-01.more`, false],
  [`00-${ID}-${SPAN}-01-more`, false],
  [`ff-${ID}-${SPAN}-01`, false],
  [`00-${'0'.repeat(32)}-${SPAN}-01`, false],
  [`00-${ID}-${'0'.repeat(16)}-01`, false],
  [`00-${ID.toUpperCase()}-${SPAN}-01`, false],
])('%s is read as W3C says (%s), and tracestate only beside it', (traceparent, isValid) => {
  expect(new Trace({ traceparent, tracestate: 'a=b' }).parent).toEqual(
    isValid
      ? { traceId: ID, spanId: SPAN, flags: expect.any(String), tracestate: 'a=b' }
      : undefined,
  );
});

test('whatever the headers are, what is passed on can be a header', () => {
  fc.assert(
    fc.property(
      fc.oneof(fc.string(), fc.constant(`00-${ID}-${SPAN}-01`)),
      fc.string({ unit: 'binary' }),
      (traceparent, state) => {
        const { traceId, parent } = new Trace({ traceparent, tracestate: state });
        expect([traceId, parent?.tracestate ?? '']).toEqual([
          expect.stringMatching(/^[\da-f]{32}$/),
          expect.stringMatching(/^[\t -~]*$/),
        ]);
      },
    ),
  );
});
