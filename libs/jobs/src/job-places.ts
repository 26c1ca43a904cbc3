import { type Api, type Lifecycle, ownerOf, type Unit } from '#core';
import { findApi } from './find-api.js';
import type { Run } from './run.js';

/** For this long after a call that was no job, a unit keeps a place for the next. */
const RESERVE_MS = 60_000;

/** How much later than others a process takes an API's jobs once it has handed one back, and for how long. */
const UNFIT_LAG_MS = 300;
const UNFIT_MS = 120_000;

/** By name, the API and how many of its jobs to claim. */
export type Dealt = Map<string, { api: Api; count: number }>;

/** Which jobs this process may take, and how many. */
export class JobPlaces {
  private readonly calledAt = new WeakMap<Unit, number>();
  /** By name: when it last got a place, as a count of all that were given. */
  private readonly turns = new Map<string, number>();
  private turn = 0;
  /** By name: when this process last could not take a job's arguments. */
  private readonly unfitAt = new Map<string, number>();
  /** Names whose jobs take less time than a commit. Each commit claims twice as many of those, and the second half begins as the first ends. */
  private quick = new Set<string>();

  constructor(
    private readonly lifecycle: Lifecycle,
    private readonly concurrency: number,
  ) {
    lifecycle.host.dispatcher.observers.push(({ parent }, { unit }) => {
      if (!unit?.limits.maxOngoingRequests || parent?.job) return;
      if (!parent?.places.isInside({ kind: 'unit', name: unit.name }))
        this.calledAt.set(unit, Date.now());
    });
  }

  /** A job runs where its API is, so that it needs no broker, and dies with no other process. */
  apiOf(name: string): Api | undefined {
    const { registry } = this.lifecycle.host;
    const api = findApi(registry, name);
    if (!api || api.origin === 'cluster' || registry.disabledOwner(api) !== undefined)
      return undefined;
    const { status = 'running' } = this.lifecycle.runtime(ownerOf(api.description)) ?? {};
    return status === 'running' ? api : undefined;
  }

  noteUnfit(name: string): void {
    this.unfitAt.set(name, Date.now());
  }

  /** How long a job must have been due. This lets a process that can take its arguments come first. */
  lagOf(name: string): number {
    return Date.now() - (this.unfitAt.get(name) ?? 0) < UNFIT_MS ? UNFIT_LAG_MS : 0;
  }

  /** Call it after each commit, with the runs that it had. */
  noteTimes(runs: Run[], commitMs: number): void {
    const slow = new Set(runs.flatMap(({ job, tookMs }) => (tookMs < commitMs ? [] : job.api)));
    this.quick = new Set(runs.flatMap(({ job }) => (slow.has(job.api) ? [] : job.api)));
  }

  hasPlace({ description }: Api, runs: Run[]): boolean {
    const active = runs.filter((run) => run.isWorking && run.api.description.id === description.id);
    return active.length < this.concurrency;
  }

  /** Deals the free places out, one at a time and first to the name that has waited longest. */
  deal(names: string[], runs: Run[]): Dealt {
    const taken = new Map<string | Unit | undefined, number>();
    const count = (key: string | Unit | undefined): number => taken.get(key) ?? 0;
    const take = (api: Api): void => {
      for (const key of [api.description.id, api.unit]) taken.set(key, count(key) + 1);
    };
    for (const { api } of runs) take(api);

    const dealt: Dealt = new Map();
    const queue = names.toSorted((a, b) => (this.turns.get(a) ?? 0) - (this.turns.get(b) ?? 0));
    for (const name of queue) {
      const api = this.apiOf(name);
      const most = this.concurrency * (this.quick.has(name) ? 2 : 1);
      if (
        !api ||
        count(api.description.id) >= most ||
        count(api.unit) >= this.limitOf(api.unit, runs)
      )
        continue;
      take(api);
      dealt.set(name, { api, count: (dealt.get(name)?.count ?? 0) + 1 });
      this.turns.set(name, ++this.turn);
      queue.push(name);
    }
    return dealt;
  }

  /** How many jobs a unit can have now. */
  private limitOf(unit: Unit | undefined, runs: Run[]): number {
    const places = unit?.limits.maxOngoingRequests;
    if (!unit || places === undefined) return Infinity;
    const isCalled = Date.now() - (this.calledAt.get(unit) ?? 0) < RESERVE_MS;
    const inside = runs.filter((run) => run.api.unit === unit && run.isWorking).length;
    return Math.min(inside + unit.freePlaces, isCalled ? Math.max(1, places - 1) : places);
  }
}
