import { AsyncLocalStorage } from 'node:async_hooks';
import { resolve } from 'node:path';
import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import { BootError, messageOf } from '#common';
import { commandsToMove, maskText } from '#config';
import {
  Call,
  type CallContext,
  type Cluster,
  CLUSTER,
  type Database,
  DATABASE,
  type EmittedEvent,
  failure,
  hasLmdbData,
  type JobCounts,
  type JobFailure,
  type Jobs,
  Lifecycle,
  refuseIfTooLarge,
  type RuntimeHost,
  UserRecord,
} from '#core';
import { DurableListeners, LISTENERS_MS } from './durable-listeners.js';
import { Hints } from './hints.js';
import { jsonWithin, keyOf } from './job-record.js';
import type { JobService } from './job-service.js';
import type { JobStorage } from './job-storage.js';
import { RecentRead } from './recent-read.js';

const TOPIC = 'jobs';
/** How often a process looks whether another has made a storage for jobs. */
const DISCOVERY_MS = 2000;

/** Turns jobs on once the service uses them. Until then it has no storage or thread, and only looks for a storage now and then. */
@Injectable()
export class JobsFeature implements Jobs {
  readonly host: RuntimeHost;
  private readonly listeners: DurableListeners;
  private readonly storageRead = new RecentRead(() => this.readStorage(), LISTENERS_MS);
  private service?: JobService;
  private opening?: Promise<JobService>;
  private discovery?: NodeJS.Timeout;
  /** Why a storage that is there has not opened. Its durable listeners are then not known. */
  private unopened?: { error: unknown };
  private isStopped = false;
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
    cluster?.answer(TOPIC, (apis) => {
      if (!this.service) void this.storageRead.ensure();
      else if (Array.isArray(apis)) for (const api of apis) this.service.notice(String(api));
    });
    lifecycle.attach('jobs', {
      prepare: () => this.find(),
      beforeStart: () => this.refuseJobsLeftBehind(),
      start: () =>
        this.service && !this.host.role.transient && this.listeners.register(this.service.storage),
      announce: () => this.startRunning(),
      stopTakingWork: () => this.service?.runner?.drain(),
      busy: () => this.service?.runner?.isBusy === true,
      abortWork: () => this.service?.runner?.abort(),
      stop: async () => {
        this.isStopped = true;
        clearInterval(this.discovery);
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
  open({ isImport = false } = {}): Promise<JobService> {
    return (this.opening ??= this.outsideCalls(() => this.start(isImport)).catch(
      (error: unknown) => {
        this.opening = undefined;
        throw error;
      },
    ));
  }

  /** The jobs, if there is a storage or this process needs one. */
  async find(): Promise<JobService | undefined> {
    const { role } = this.host;
    if (this.service ?? (role.inspecting || this.lacksStorage)) return this.service;
    try {
      const isNeeded = this.user !== undefined && !role.transient;
      if (isNeeded || ((await this.database?.has('jobs')) ?? hasLmdbData(this.folder)))
        return await this.open().catch((error: unknown) => this.noteUnopened(error));
    } catch (error) {
      throw new BootError(messageOf(error));
    }
  }

  /** What a job that is made now takes along. A `user` is in place of the current one, and `null` is nobody. */
  contextNow(user?: unknown): CallContext {
    const context = {
      ...Call.current()?.contextForLater,
      carried: this.host.dispatcher.carriers.read(),
    };
    if (user === undefined) return context;
    const record = UserRecord.of(user);
    record?.read(); // Fails here if it cannot be stored.
    return { ...context, user: record?.packed };
  }

  checkEvent(topic: string, payload: unknown): void {
    if (this.listeners.of(topic).length) refuseIfTooLarge(payload, subjectOf(topic));
  }

  storeEvent(event: EmittedEvent): Promise<string[]> | undefined {
    const reading = this.storageRead.ensure();
    return reading ? reading.then(() => this.addEvent(event) ?? []) : this.addEvent(event);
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

  private noteUnopened(error: unknown): never {
    if (!this.unopened && this.lifecycle.phase === 'serving')
      new Logger('Jobs').error(
        `The service now has jobs, and this process runs none and emits no event until it can open them. ${messageOf(error)}`,
      );
    this.unopened = { error };
    throw error;
  }

  private async readStorage(): Promise<void> {
    const service = await this.find();
    if (service) await this.listeners.load(service.storage);
  }

  private addEvent({ topic, payload, emitter, key }: EmittedEvent): Promise<string[]> | undefined {
    if (this.unopened && !this.service) throw this.unopened.error;
    const listeners = this.listeners.of(topic);
    if (!listeners.length) return undefined;
    const [argsJson, context] = [
      jsonWithin({ topic, payload }, subjectOf(topic)),
      this.contextNow(),
    ];
    const jobs = listeners.map(({ id, owner, attempts, backoff }) => ({
      owner,
      api: id,
      key: key && keyOf(owner, id, key, emitter, topic),
      argsJson,
      options: { attempts, backoff },
    }));
    return this.open()
      .then((service) => service.add(jobs, context))
      .then(() => listeners.map(({ id }) => id));
  }

  private async start(isImport: boolean): Promise<JobService> {
    const { cluster, lifecycle } = this;
    if (this.lacksStorage) throw failure('JOBS_UNAVAILABLE', this.explainLack());
    if (this.isStopped) throw failure('SHUTTING_DOWN', 'The service has stopped');
    if (!isImport) await this.refuseJobsLeftBehind();
    const { JobService } = await import('./job-service.js');
    const hints = cluster && new Hints((apis) => cluster.tell(TOPIC, apis));
    const service = new JobService(await this.openStorage(this.database), lifecycle, hints);
    await this.listeners.load(service.storage);
    this.service = service;
    if (lifecycle.phase === 'serving') this.startRunning();
    return service;
  }

  private async openStorage(database?: Database): Promise<JobStorage> {
    return database
      ? new (await import('./postgres-storage.js')).PostgresStorage(database)
      : (await import('./lmdb-storage.js')).LmdbStorage.open(this.folder);
  }

  private startRunning(): void {
    const { service, cluster, host } = this;
    clearInterval(this.discovery);
    if (host.role.transient || this.lacksStorage) return;
    if (!service) {
      this.discovery = setInterval(() => void this.storageRead.ensure(), DISCOVERY_MS).unref();
      return;
    }
    service.startRunning();
    if (!cluster?.replicas) return;
    cluster.replicas.jobCounts = async () =>
      (await this.counts().catch(() => [])).filter(
        ({ plugin = '' }) => !host.registry.disabled.has(plugin),
      );
  }

  /** Once PostgreSQL has the tables, the folder's jobs count as moved, since they may have run there and expired. */
  private async refuseJobsLeftBehind(): Promise<void> {
    const { database, folder, host } = this;
    if (!database || !hasLmdbData(folder) || (await database.has('jobs'))) return;
    const old = await this.openStorage();
    const fronts = await old.fronts().finally(() => old.close());
    if (fronts.some(({ state }) => state !== 'done' && state !== 'cancelled'))
      throw new BootError(
        `PostgreSQL has no jobs, but ${folder} has some that are not done. To start without them, remove that folder. The boot then checks the store in the same way. To move them with the store, run: ${commandsToMove(host.settings, ' --no-database --no-use-cluster', '')}`,
      );
  }
}

function subjectOf(topic: string): string {
  return `The event "${topic}", which has a durable listener,`;
}
