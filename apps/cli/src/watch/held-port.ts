import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';

const DOWN = JSON.stringify({
  status: 503,
  message: 'The service has stopped, and waits for a change. Its log says why.',
  code: 'NOT_READY',
});

/** The service's port, which stays open from one run to the next. A connection waits until there is a service to take it. */
export class HeldPort {
  private server?: Server;
  private place?: string;
  private take?: (socket: Socket) => void;
  private readonly waiting: Socket[] = [];
  private readonly refusing = createHttpServer((_, response) =>
    response.writeHead(503, { 'Content-Type': 'application/json', Connection: 'close' }).end(DOWN),
  );

  get address(): AddressInfo | undefined {
    return (this.server?.address() as AddressInfo | null) ?? undefined;
  }

  /** Moves to this address, unless it is there. */
  async open(host: string, port: number): Promise<void> {
    if (this.place === `${host} ${port}`) return;
    this.server?.close();
    this.place = undefined;
    this.server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) => {
      socket.on('error', () => undefined);
      if (this.take) this.take(socket);
      else this.waiting.push(socket);
    });
    await once(this.server.listen(port, host), 'listening');
    this.place = `${host} ${port}`;
  }

  hold(): void {
    this.take = undefined;
  }

  handTo(service: ChildProcess): void {
    this.release((socket) =>
      service.send('connection', socket, (error) => error && socket.destroy()),
    );
  }

  refuse(): void {
    this.release((socket) => {
      this.refusing.emit('connection', socket);
      socket.resume();
    });
  }

  private release(take: (socket: Socket) => void): void {
    this.take = take;
    this.waiting.splice(0).forEach(take);
  }
}
