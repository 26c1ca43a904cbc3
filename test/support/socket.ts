import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';

/** A connection on which a test writes HTTP by hand, as slowly as it likes. */
export async function openSocket(url: string) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => void socket.destroy());
  let received = '';
  socket.setEncoding('utf8').on('data', (text) => (received += text));
  const closed = new Promise<string>((resolve) => socket.on('close', () => resolve(received)));
  await once(socket, 'connect');
  return { socket, closed, received: () => received };
}

/** A POST that promises `length` bytes, and has sent only `start`. */
export async function beginPost(
  url: string,
  path: string,
  { type = 'application/json', length = 1000, start = '{' } = {},
) {
  const opened = await openSocket(url);
  opened.socket.write(
    `POST ${path} HTTP/1.1\r\nHost: test\r\nContent-Type: ${type}\r\nContent-Length: ${length}\r\n\r\n${start}`,
  );
  return opened;
}
