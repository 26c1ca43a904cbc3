import { Call } from '../call/call.js';
import type { RoutePath } from '../plugin/app-wide-part.js';
import type { MemberLoad, Replicas } from './replicas.js';
import type { StoreBucket } from './store-backend.js';

export interface StatusReport {
  readonly json: string;
  /** In milliseconds since the epoch. */
  readonly at: number;
}

export interface MemberInfo {
  readonly id: string;
  readonly role: 'ingress' | 'replica' | 'worker';
  readonly host: string;
  readonly pid: number;
  readonly state: 'starting' | 'serving' | 'draining' | 'lost';
  /** Versions by name. */
  readonly plugins: Record<string, string>;
  /** Of those, the ones that failed to start. */
  readonly failed: string[];
  /** The ingress that restarts it. */
  readonly supervisor?: string;
  /** By plugin. */
  readonly reports?: Record<string, StatusReport | undefined>;
}

export function serves({ state, plugins }: MemberInfo, plugin: string): boolean {
  return state === 'serving' && Object.hasOwn(plugins, plugin);
}

/** The other processes of the service. */
export interface Cluster {
  /** This member's. */
  readonly id: string;
  readonly isConnected: boolean;
  readonly members: MemberInfo[];
  /** On an ingress. */
  readonly replicas?: Replicas;
  /** By member id. */
  loads(): Promise<Map<string, MemberLoad>>;
  /** None with a private broker: that cluster is one machine, whose processes share its LMDB. */
  readonly store?: StoreBucket;
  /** Sends a question to every live member, or those of a role, this one too. Returns the answers by member id. */
  ask(
    topic: string,
    payload: unknown,
    seconds: number,
    role?: MemberInfo['role'],
  ): Promise<Map<string, unknown>>;
  /** Sends a little JSON to the other members, whose answers are dropped. Any of them may miss it. */
  tell(topic: string, payload: unknown): void;
  /** Resolves when the others have this member's APIs and listeners as they are now, or after a second. */
  publishApis(): Promise<void>;
  answer(topic: string, handler: (payload: unknown) => unknown): void;
  /** Takes a share of the tasks that any member submits to a queue. Call it before the app serves. */
  work(queue: string, handler: (task: unknown, call: Call) => unknown): void;
  /** `plugin` is the one whose replicas work the queue. */
  submit(queue: string, plugin: string, task: unknown, call: Call): Promise<unknown>;
  /** Throws if this process lacks something app-wide, such as a guard that only a worker has loaded, that covers the route. */
  checkGuarded(route: RoutePath): void;
  /** Runs the work unless another member took this tick or is still busy with an earlier one. */
  once(name: string, tick: number, work: () => Promise<void>): Promise<void>;
}

/** Gives `null` in local mode. */
export const CLUSTER = Symbol('framex.cluster');
