import { Injectable } from '@nestjs/common';

/** `units.<plugin>` in settings overrides each of these. */
export interface UnitOptions {
  /** Calls in flight, per replica. Default: no limit. */
  maxOngoingRequests?: number;
  /** Calls that may wait for a place; further ones get 503. Default: 1000. */
  maxQueuedRequests?: number;
  /** Processes that run the plugin in a cluster. Default: 1. */
  numReplicas?: number;
  /** Seconds until a call gets 504. Default: none. */
  timeout?: number;
}

const UNIT = 'framex:unit';

/**
 * Sets the limits of a plugin class, or makes one of its providers a further unit.
 *
 * @example
 * @OnRegister({ maxOngoingRequests: 2, timeout: 30 })
 * export class Reports {}
 */
export function OnRegister(options: UnitOptions = {}): ClassDecorator {
  return (target) => {
    Injectable()(target);
    Reflect.defineMetadata(UNIT, options, target);
  };
}

export function unitOptionsOf(type: object): UnitOptions | undefined {
  return Reflect.getMetadata(UNIT, type) as UnitOptions | undefined;
}
