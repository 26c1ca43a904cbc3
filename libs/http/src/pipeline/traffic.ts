import type { Server, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Roster } from '#common';
import { type Call, failure, type Feature, Lifecycle } from '#core';
import { stopAccepting } from '../internals/node-http.js';

/** How long open connections must stay quiet, since a request may be on its way down one. */
const LINGER_MS = 100;

export function shuttingDown(): Error {
  return failure('SHUTTING_DOWN', 'The service is shutting down');
}

/** The requests in flight, and how they drain. */
@Injectable()
export class Traffic implements Feature {
  /** Set where the port is FrameX's to close. */
  server?: () => Server;
  draining = false;
  private readonly calls = new Roster<Call>();
  private readonly drainListeners = new Set<() => void>();
  private quietAt = 0;

  constructor(private readonly lifecycle: Lifecycle) {
    lifecycle.attach('http', this);
  }

  begin(call: Call, response: ServerResponse): void {
    call.seat = this.calls.add(call);
    if (this.draining || this.lifecycle.isLeaving) response.setHeader('Connection', 'close');
  }

  end(call: Call): void {
    call.end();
    if (this.draining && this.quietAt) this.quietAt = Date.now() + LINGER_MS;
  }

  /** For a connection, which would not end by itself. Returns a function that removes the listener. */
  readonly onDrain = (listener: () => void): (() => void) => {
    if (this.draining) queueMicrotask(listener);
    else this.drainListeners.add(listener);
    return () => this.drainListeners.delete(listener);
  };

  async stopTakingWork(): Promise<void> {
    this.draining = true;
    for (const listener of this.drainListeners) listener();
    const server = this.server?.();
    if (!server?.listening) return;
    this.quietAt = Date.now() + LINGER_MS;
    await sleep(0); // Takes the connections that the kernel has accepted for us.
    stopAccepting(server);
  }

  busy(): boolean {
    return !this.calls.isEmpty || Date.now() < this.quietAt;
  }

  async abortWork(): Promise<void> {
    if (this.calls.isEmpty) return;
    for (const call of this.calls.items) call.abort(shuttingDown());
    await sleep(20); // Lets each write its last words.
  }

  stop(): void {
    this.server?.().closeAllConnections();
  }
}
