import fc from 'fast-check';
import { expect, test } from 'vitest';
import { collect } from '../../../../test/support/client.js';
import { formatEvent } from '#core';
import { parseEvents } from './parse-events.js';

test('events come back whole, whatever their data, line ends and chunking', async () => {
  const event = fc.record({
    event: fc.constantFrom('message_chunk', 'debug'),
    data: fc.oneof(
      fc.jsonValue(),
      fc.string({ unit: fc.constantFrom('\n', '\r', 'event: x', 'data:', '中', '😀') }),
    ),
  });
  await fc.assert(
    fc.asyncProperty(
      fc.array(event),
      fc.constantFrom('\n', '\r\n', '\r'),
      fc.integer({ min: 1, max: 40 }),
      async (events, lineEnd, size) => {
        const bytes = Buffer.from(
          events
            .map(({ event: name, data }) => formatEvent(name, data))
            .join('')
            .replaceAll('\n', lineEnd),
        );
        async function* chunks() {
          for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
        }
        expect(JSON.stringify(await collect(parseEvents(chunks())))).toBe(JSON.stringify(events));
      },
    ),
  );
});
