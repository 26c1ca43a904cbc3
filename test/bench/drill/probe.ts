// Preloaded into each process of the service. On SIGUSR2 it writes down what the process holds.
import { renameSync, writeFileSync } from 'node:fs';

function listenersOf(emitter: any) {
  return emitter.eventNames?.().reduce((sum, name) => sum + emitter.listenerCount(name), 0) ?? 0;
}

process.on('SIGUSR2', () => {
  gc!();
  const handles = (process as any)._getActiveHandles();
  const held = {
    heapMb: Number((process.memoryUsage().heapUsed / 1024 ** 2).toFixed(1)),
    sockets: process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap').length,
    listeners: [
      process,
      ...handles.filter((handle) => /Socket|Server/.test(handle.constructor.name)),
    ].reduce((sum, emitter) => sum + listenersOf(emitter), 0),
  };
  writeFileSync(`${process.pid}.tmp`, JSON.stringify(held));
  renameSync(`${process.pid}.tmp`, `${process.pid}.json`);
});
