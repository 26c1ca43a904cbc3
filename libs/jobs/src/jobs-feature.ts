import { AsyncLocalStorage } from 'node:async_hooks';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Inject, Injectable, Optional } from '@nestjs/common';
import { BootError, messageOf } from '#common';
import { commandsToMove, maskText } from '#config';
import {
  type Cluster,
  CLUSTER,
  type Database,
  DATABASE,
  failure,
  type JobCounts,
  type JobFailure,
  type Jobs,
  Lifecycle,
  matchesPattern,
  type RuntimeHost,
} from '#core';
import { DurableListeners } from './durable-listeners.js';
import type { JobService } from './job-service.js';
import type { JobStorage } from './job-storage.js';

const TOPIC = 'jobs';

/** Turns jobs on once the service uses them. Until then it has no storage, thread or timer. */
@Injectable()
export class JobsFeature implements Jobs {
  readonly host: RuntimeHost;
  readonly listeners: DurableListeners;
  private service?: JobService;
  private opening?: Promise<JobService>;
  private discovering?: Promise<void>;
  private isDiscovered = false;
  /** What in this process uses jobs, as a message names it. */
  private user?: string;
  /** Jobs may first be used inside a request, whose context they must not keep. */
  private readonly outsideCalls = AsyncLocalStorage.snapshot();

  constructor(
    private readonly lifecycle: Lifecycle,
    @Optional() @Inject(DATABASE) private readonly database?: Database,
    @Optional() @Inject(CLUSTER) private readonly cluster?: Cluster,
  ) {
    this.host = lifecycle.host;
    this.listeners = new DurableListeners(this.host.registry);
    // A process that has only the API of a job cannot know by itself.
    cluster?.answer(TOPIC, () => void this.open({ tellsOthers: false }).catch(() => undefined));
    lifecycle.attach('jobs', {
      prepare: () => this.discover(),
      beforeStart: () => this.refuseJobsLeftBehind(),
      announce: () => this.startRunning(),
      stopTakingWork: () => this.service?.runner?.drain(),
      busy: () => this.service?.runner?.isBusy === true,
      abortWork: () => this.service?.runner?.abort(),
      stop: async () => {
        this.listeners.stop();
        await (await this.opening?.catch(() => undefined))?.close();
      },
    });
  }

  get isOn(): boolean {
    return this.service !== undefined;
  }

  /** Call it before the app joins a cluster, with what injects `PluginJobs`, if anything does. Throws if jobs cannot work. */
  check(injector?: string): void {
    const [listener] = this.listeners.checkOwn();
    this.user =
      injector ?? (listener && `Plugin "${listener.owner}" has a durable listener, and so`);
    if (this.user && this.lacksStorage) throw new BootError(this.explainLack());
  }

  /** The jobs, with their storage made if it is not there. */
  open({ tellsOthers = true, isImport = false } = {}): Promise<JobService> {
    return (this.opening ??= this.outsideCalls(() => this.start(tellsOthers, isImport)).catch(
      (error: unknown) => {
        this.opening = undefined;
        throw error;
      },
    ));
  }

  /** The jobs, if there is a storage. */
  async find(): Promise<JobService | undefined> {
    await this.discover();
    return this.service;
  }

  storeEvent(topic: string, payload: unknown): Promise<string[]> | undefined {
    if (!this.isDiscovered)
      return this.discover().then(() => this.storeEvent(topic, payload) ?? []);
    const listeners = this.listeners.all.filter((each) => matchesPattern(each.topic, topic));
    if (!listeners.length) return undefined;
    const jobs = listeners.map(({ id, owner, attempts, backoff }) => ({
      owner,
      api: id,
      args: { topic, payload },
      options: { attempts, backoff },
    }));
    return this.open()
      .then((service) => service.add(jobs))
      .then(() => listeners.map(({ id }) => id));
  }

  async counts(): Promise<JobCounts[]> {
    return (await this.service?.counts()) ?? [];
  }

  async failures(limit: number): Promise<JobFailure[]> {
    const jobs = (await this.service?.list({ state: 'failed', limit, isNewestFirst: true })) ?? [];
    return jobs.map(({ id, api, attempts, error, at }) => ({
      id,
      api,
      attempts,
      message: maskText(error?.message ?? ''),
      at,
    }));
  }

  async retry(id: string): Promise<boolean> {
    return (await this.service?.changeOne('retry', id)) ?? false;
  }

  /** As a message names it. */
  get place(): string {
    return this.database ? `the schema ${this.database.schema} of PostgreSQL` : this.folder;
  }

  private get folder(): string {
    return resolve(this.host.settings.values.dataDir, 'jobs');
  }

  /** Processes on several machines share no folder. */
  get lacksStorage(): boolean {
    const { role, settings } = this.host;
    const { cluster, database } = settings.values;
    return role.isClustered && cluster.servers.length > 0 && !database?.url;
  }

  private explainLack(): string {
    return `${this.user ?? 'Something'} uses jobs. With cluster.servers they need PostgreSQL, since a broker may lose what it has acknowledged. Set database.url.`;
  }

  private discover(): Promise<void> {
    const discover = async (): Promise<void> => {
      const { role } = this.host;
      const isNeeded = this.user !== undefined && !role.transient;
      if (!role.inspecting && !this.lacksStorage)
        if (isNeeded || ((await this.database?.has('jobs')) ?? existsSync(this.folder)))
          await this.open({ tellsOthers: isNeeded });
      this.isDiscovered = true;
    };
    return (this.discovering ??= discover().catch((error: unknown) => {
      throw new BootError(messageOf(error));
    }));
  }

  private async start(tellsOthers: boolean, isImport: boolean): Promise<JobService> {
    if (this.lacksStorage) throw failure('JOBS_UNAVAILABLE', this.explainLack());
    if (this.lifecycle.phase === 'stopped')
      throw failure('SHUTTING_DOWN', 'The service has stopped');
    if (!isImport) await this.refuseJobsLeftBehind();
    const { JobService } = await import('./job-service.js');
    const service = new JobService(await this.openStorage(this.database), this.lifecycle);
    await this.listeners.load(service.storage);
    this.service = service;
    if (tellsOthers) this.cluster?.ask(TOPIC, null, 5).catch(() => undefined);
    if (this.lifecycle.phase === 'serving') await this.startRunning();
    return service;
  }

  private async openStorage(database?: Database): Promise<JobStorage> {
    return database
      ? new (await import('./postgres-storage.js')).PostgresStorage(database)
      : (await import('./lmdb-storage.js')).LmdbStorage.open(this.folder);
  }

  private async startRunning(): Promise<void> {
    const { service, cluster, host } = this;
    if (!service || host.role.transient) return;
    service.startRunning();
    await this.listeners.follow(service.storage, host.role.ingress);
    if (!cluster?.replicas) return;
    cluster.replicas.jobCounts = async () =>
      (await this.counts().catch(() => [])).filter(
        ({ plugin = '' }) => !host.registry.disabled.has(plugin),
      );
  }

  /** Once PostgreSQL has the tables, the folder's jobs count as moved, since they may have run there and expired. */
  private async refuseJobsLeftBehind(): Promise<void> {
    const { database, folder, host } = this;
    if (!database || !existsSync(folder) || (await database.has('jobs'))) return;
    const old = await this.openStorage();
    const fronts = await old.fronts().finally(() => old.close());
    if (fronts.some(({ state }) => state !== 'done' && state !== 'cancelled'))
      throw new BootError(
        `PostgreSQL has no jobs, but ${folder} has some that are not done. To start without them, remove that folder. The boot then checks the store in the same way. To move them with the store, run: ${commandsToMove(host.settings, ' --no-database --no-use-cluster', '')}`,
      );
  }
}
