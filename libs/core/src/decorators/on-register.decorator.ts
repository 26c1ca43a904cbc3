import { Injectable } from '@nestjs/common';

/** `units.<plugin>` in settings overrides each of these. */
export interface UnitOptions {
  /** Calls in flight, per replica. Default: no limit. */
  maxOngoingRequests?: number;
  /** Calls that may wait for a place; further ones get 503. Default: 1000. */
  maxQueuedRequests?: number;
  /** Processes that run the plugin in a cluster. Default: 1. */
  numReplicas?: number;
  /** In a cluster, in place of `numReplicas`: has the number follow the load. The defaults are Ray Serve's. */
  autoscalingConfig?: {
    /** Default: 1. */
    minReplicas?: number;
    /** Default: `minReplicas`. */
    maxReplicas?: number;
    /** Calls for each replica, running or waiting. Default: 2. */
    targetOngoingRequests?: number;
    /** Default: 30. */
    upscaleDelayS?: number;
    /** Default: 600. */
    downscaleDelayS?: number;
  };
  /** In a cluster, a replica that takes more is replaced. Bytes, or a size such as `'512MB'`. Default: no limit. */
  maxMemory?: number | string;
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
