import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP relay on loopback, which makes network faults. */
export async function startRelay(port) {
  const pairs = new Set();
  let isCut = false;
  const server = createServer((near) => {
    near.on('error', () => undefined);
    if (isCut) return void near.destroy();
    const far = connect(port, '127.0.0.1').on('error', () => undefined);
    const pair = { near, far, isSilent: false };
    pairs.add(pair);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('data', (bytes) => pair.isSilent || to.write(bytes));
      from.on('close', () => pair.isSilent || to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const dropAll = () => pairs.forEach(({ near, far }) => [near, far].map((each) => each.destroy()));
  return {
    port: server.address().port,
    /** The open connections carry nothing more, and neither end is told. New ones work. */
    silence: () => pairs.forEach((pair) => (pair.isSilent = true)),
    /** New connections go to another port, and the open ones stay. */
    leadTo: (other) => (port = other),
    /** Ends the open connections, and refuses new ones. */
    cut: () => ((isCut = true), dropAll()),
    mend: () => (isCut = false),
    close: () => (dropAll(), void server.close()),
  };
}
