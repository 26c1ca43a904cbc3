import { channel } from 'node:diagnostics_channel';

/** undici publishes each request here as it makes it, with its headers as a list of names and values. */
const CREATED = channel('undici:request:create');

/**
 * Sends a request of undici's with one `traceparent`. An instrumentation adds its own beside ours, and no
 * parser takes two. Its is the later, and names its span for this very request, so it stays.
 */
export function withOneTrace<T>(send: () => T): T {
  if (!CREATED.hasSubscribers) return send();
  // Subscribers run in order, so this one sees what the others have added.
  CREATED.subscribe(dropEarlier);
  try {
    return send();
  } finally {
    CREATED.unsubscribe(dropEarlier);
  }
}

function dropEarlier(message: unknown): void {
  const { headers } = (message as { request: { headers: string[] } }).request;
  for (const name of ['traceparent', 'tracestate']) {
    const places = headers.flatMap((each, at) =>
      at % 2 === 0 && each.toLowerCase() === name ? [at] : [],
    );
    for (const at of places.slice(0, -1).reverse()) headers.splice(at, 2);
  }
}
