import { isThenable, Roster } from '#common';
import { foldKey, type FramexSettings, type UnitLimits } from '#config';
import { traitsOf } from '../registry/trigger.js';
import type { Call } from './call.js';
import { Limiter } from './limiter.js';

/** Later ones win, but only with the keys that they set. */
function overlay(...levels: (UnitLimits | undefined)[]): UnitLimits {
  return Object.fromEntries(
    levels
      .flatMap((level) => Object.entries(level ?? {}))
      .filter(([, value]) => value !== undefined),
  );
}

export function resolveLimits(
  settings: FramexSettings,
  plugin: string,
  unit: string,
  declared?: UnitLimits,
): UnitLimits {
  const configured = (name: string): UnitLimits[] =>
    Object.entries(settings.units)
      .filter(([key]) => foldKey(key) === foldKey(name))
      .map(([, limits]) => limits);
  return overlay(settings.baseIngressConfig, declared, ...configured(plugin), ...configured(unit));
}

/** A class whose handlers share limits, and the calls that are inside it. */
export class Unit {
  /** Why its calls are refused for now, if they are. */
  refusal?: () => Error;
  private readonly limiter?: Limiter;
  /** For listeners, while streams have every place. */
  private readonly spare?: Limiter;
  private streams = 0;
  private readonly calls = new Roster<Call>();

  constructor(
    readonly name: string,
    readonly limits: UnitLimits,
  ) {
    const { maxOngoingRequests, maxQueuedRequests } = limits;
    if (maxOngoingRequests === undefined) return;
    this.limiter = new Limiter(name, maxOngoingRequests, maxQueuedRequests);
    this.spare = new Limiter(name, maxOngoingRequests, maxQueuedRequests);
  }

  get activeCalls(): Call[] {
    return this.calls.items;
  }

  get isFull(): boolean {
    return this.limiter?.isFull === true;
  }

  get freePlaces(): number {
    return this.limiter?.free ?? Infinity;
  }

  /** Whether a request has a call in here, while that of another waits for a place. */
  isWantedFrom(request: Call): boolean {
    const calls = this.activeCalls;
    return (
      calls.some(({ parent }) => parent === request) &&
      calls.some(({ parent, places }) => places.isQueued && parent !== request)
    );
  }

  enter(call: Call): void {
    call.seat = this.calls.add(call);
  }

  /** A hook may end its call and leave the handler running. That still counts as a call in here. */
  keepUntil(call: Call, work: unknown): void {
    const seat = this.calls.add(call);
    void Promise.allSettled([work]).then(() => seat.leave());
  }

  /**
   * Runs the work once there is a place. The place is kept until the work really ends, past any
   * deadline, and a stream keeps it until its call ends. A call shares the place of a caller, or of a
   * `lender`, that has one.
   */
  admit(call: Call, work: () => unknown, stream: boolean, lender?: Call): unknown {
    const { name } = this;
    if (lender) call.places.lender = lender.places;
    // A stream may never end, and is often waiting for the very event.
    const isStarved =
      this.streams === this.limiter?.maxOngoing &&
      call.api &&
      traitsOf(call.api.description).isConsumer;
    const limiter = isStarved ? this.spare : this.limiter;
    if (!limiter || call.places.isInside({ kind: 'unit', name })) return work();
    if (lender?.places.isInside({ kind: 'unit', name })) {
      call.places.unit = name;
      return work();
    }

    const release = (): void => {
      call.places.unit = undefined;
      if (stream) this.streams--;
      limiter.release();
    };
    const run = (): unknown => {
      call.places.unit = name;
      let pending = stream;
      if (stream) {
        this.streams++;
        call.onEnd(release);
      }
      try {
        call.throwIfAborted();
        const result = work();
        if (stream || !isThenable(result)) return result;
        pending = true;
        return Promise.resolve(result).finally(release);
      } finally {
        if (!pending) release();
      }
    };
    return limiter.acquire(call)?.then(run) ?? run();
  }
}
