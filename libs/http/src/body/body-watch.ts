import { Injectable } from '@nestjs/common';
import type { Request, Response } from 'express';
import { Roster, type Seat } from '#common';
import { Settings } from '#config';
import { failure } from '#core';
import type { Exchange } from '../exchange.js';
import { interceptIncoming } from '../internals/node-http.js';
import type { IngressPlace } from '../pipeline/ingress-place.js';
import { FailureReplier } from '../reply/failure-replier.js';

const TICK_MS = 100;
/** A body that takes longer than this is waiting for its client, and not for us. */
const PROMPT_MS = 200;
/** Below this many bytes a second, a body gives way to calls that wait for its handler's place. */
const TRICKLE_RATE = 1024;

interface Arrival {
  readonly request: Request;
  seat?: Seat;
  readonly response: Response;
  readonly exchange: Exchange;
  readonly place?: IngressPlace;
  received: number;
  /** What had come at the last tick. Once a request is answered, only its socket counts bytes. */
  heard: number;
  /** Time counts in ticks at which we could have read more, so our own stalls are never the client's. */
  silent: number;
  waited: number;
  /** What `received` and `waited` were when the rate was last good enough. */
  mark: { received: number; waited: number };
}

/** Follows the bodies that are still arriving, so that none can keep a place without using it. */
@Injectable()
export class BodyWatch {
  private readonly seconds: number;
  private readonly arrivals = new Roster<Arrival>();
  private timer?: NodeJS.Timeout;

  constructor(
    settings: Settings,
    private readonly replier: FailureReplier,
  ) {
    this.seconds = settings.values.server.bodyTimeout;
  }

  follow(request: Request, response: Response, exchange: Exchange, place?: IngressPlace): void {
    const arrival: Arrival = {
      request,
      seat: undefined,
      response,
      exchange,
      place,
      received: 0,
      heard: 0,
      silent: 0,
      waited: 0,
      mark: { received: 0, waited: 0 },
    };
    const length = Number(request.headers['content-length']);
    let held: Promise<unknown> | undefined;
    arrival.seat = this.arrivals.add(arrival);
    this.timer ??= setInterval(() => this.tick(), TICK_MS).unref();

    interceptIncoming(request, (chunk, push) => {
      arrival.received += chunk?.length ?? 0;
      if (chunk && arrival.received !== length) return push(chunk);
      // The last bytes start the work, so they wait until the request has its place again.
      if (arrival.seat?.leave())
        held = place?.reclaim()?.catch((error: unknown) => this.refuse(arrival, error as Error));
      if (!held) return push(chunk);
      void held.then(() => exchange.call.reason ?? push(chunk));
      return true;
    });
  }

  private tick(): void {
    for (const arrival of this.arrivals.items) {
      const { request, seat } = arrival;
      if (request.complete || request.socket.destroyed) seat?.leave();
      else if (request.readableLength < request.readableHighWaterMark) this.check(arrival);
    }
    if (!this.arrivals.isEmpty) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private check(arrival: Arrival): void {
    const { request, exchange, place, received, mark } = arrival;
    const limit = this.seconds * 1000;
    const refuse = (why: string): void =>
      this.refuse(arrival, failure('BODY_TIMEOUT', why, { headers: { Connection: 'close' } }));
    const heard = received + (request.socket.bytesRead || 0);
    if (heard !== arrival.heard) Object.assign(arrival, { heard, silent: 0 });
    const [silent, waited] = [(arrival.silent += TICK_MS), (arrival.waited += TICK_MS)];
    if (waited > PROMPT_MS) place?.lend();
    if (silent > limit)
      return refuse(`The body was silent for server.body_timeout (${this.seconds} s)`);
    if (waited - mark.waited <= limit) return;
    if (
      received - mark.received < TRICKLE_RATE * this.seconds &&
      exchange.match?.api.unit?.isWantedFrom(exchange.call)
    )
      return refuse('The body arrives too slowly, and other calls wait for its place');
    arrival.mark = { received, waited };
  }

  private refuse({ request, response, exchange, seat }: Arrival, error: Error): void {
    // Whoever reads the body learns that no more comes, once the client has been told.
    const hangUp = (): void => void request.destroy(error);
    seat?.leave();
    if (response.writableFinished) return hangUp();
    response.once('close', hangUp);
    if (!response.headersSent) response.setHeader('Connection', 'close');
    this.replier.send(response, error);
    exchange.call.abort(error);
  }
}
