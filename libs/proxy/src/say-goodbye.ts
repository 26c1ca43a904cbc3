import type { Socket } from 'node:net';
import type { Call, Upgrade } from '#core';
import { FrameFollower } from './frame-follower.js';

/** At shutdown, a connection that has been silent for so long is idle. */
const IDLE_MS = 1000;
/** How long each side has to take the last frame, and to hang up. */
const LINGER_MS = 1000;
/** Close frames with the code 1001, "going away". A client's is masked, here with zeros. */
const TO_CLIENT = Buffer.from([0x88, 0x02, 0x03, 0xe9]);
const TO_UPSTREAM = Buffer.from([0x88, 0x82, 0, 0, 0, 0, 0x03, 0xe9]);

/** Closes a relayed WebSocket with 1001 when its call is aborted, or when it is idle and the service drains. */
export function sayGoodbye({ request, onDrain }: Upgrade, upstream: Socket, call: Call): void {
  const client = request.socket;
  let lastAt = Date.now();
  let timer: NodeJS.Timeout | undefined;
  const directions = [
    { from: upstream, to: client, goodbye: TO_CLIENT, frames: new FrameFollower() },
    { from: client, to: upstream, goodbye: TO_UPSTREAM, frames: new FrameFollower() },
  ];
  for (const { from, frames } of directions)
    from.on('data', (chunk: Buffer) => {
      lastAt = Date.now();
      frames.take(chunk);
    });

  const close = (): void => {
    for (const { from, to, goodbye, frames } of directions) {
      from.unpipe(to).resume();
      // In the middle of a frame, ours would be read as its payload.
      if (to.writable && frames.isBetweenFrames) to.end(goodbye);
      else to.destroySoon();
      setTimeout(() => to.destroy(), LINGER_MS).unref();
    }
  };
  const closeIfIdle = (): void => {
    const wait = lastAt + IDLE_MS - Date.now();
    if (wait <= 0 && directions.every(({ frames }) => frames.isBetweenFrames)) close();
    else timer = setTimeout(closeIfIdle, wait > 0 ? wait : IDLE_MS);
  };
  const stopListening = onDrain(closeIfIdle);
  call.onAbort(close);
  client.once('close', () => {
    stopListening();
    clearTimeout(timer);
  });
}
