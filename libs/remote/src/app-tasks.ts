import { Inject, Injectable, Optional } from '@nestjs/common';
import { Settings } from '#config';
import {
  Call,
  type Cluster,
  CLUSTER,
  Dispatcher,
  Lifecycle,
  type TaskRunner,
  type Tracer,
  TRACER,
} from '#core';
import { type Declaration, declarationsSoFar } from './declaration.js';
import { packTask, runTask, type Task, travelsWhole } from './task.js';
import { packOutcome, unpackOutcome } from './outcome.js';
import { runHere } from './run-here.js';
import { ThreadPool } from './thread-pool.js';

/** A task as the cluster's protocol carries it, which calls it a job. */
interface SentTask {
  readonly key: string;
  readonly job: Buffer;
}

/** One app's way to run `remote()` functions: its threads and, in a cluster, a plugin's replicas. */
@Injectable()
export class AppTasks implements TaskRunner {
  private readonly pool: ThreadPool;
  /** What was declared as the code loaded. Later ones are closures, which differ by process. */
  private shared: ReadonlyMap<string, Declaration> = new Map();

  constructor(
    { values }: Settings,
    dispatcher: Dispatcher,
    private readonly lifecycle: Lifecycle,
    @Optional() @Inject(CLUSTER) private readonly cluster?: Cluster,
    @Optional() @Inject(TRACER) private readonly tracer?: Tracer,
  ) {
    this.pool = new ThreadPool(values.server.numCpus);
    dispatcher.tasks = this;
    lifecycle.attach('remote', { prepare: () => this.share(), stop: () => this.pool.close() });
  }

  async run(task: Task, call: Call | undefined): Promise<unknown> {
    if (!this.tracer || !call?.api) return this.place(task, call);
    const own = Call.of(call.api, call.host, call);
    this.tracer.traceTask(own, task.declaration.label);
    return own.settle(() => this.place(task, own));
  }

  private async place(task: Task, call: Call | undefined): Promise<unknown> {
    const { declaration, target } = task;
    const plugin = call?.api?.description.plugin;
    const inherited =
      target !== undefined &&
      declaration.owner?.type !== (typeof target === 'function' ? target : target.constructor);
    // An async method that may use its services locally must keep working in a cluster.
    const movable =
      this.shared.has(declaration.key) &&
      (declaration.onThread || (travelsWhole(task) && !inherited));
    if (
      this.cluster &&
      call &&
      plugin !== undefined &&
      movable &&
      this.lifecycle.phase === 'serving'
    ) {
      const outcome = await this.cluster.submit(
        `tasks:${plugin}`,
        plugin,
        { key: declaration.key, job: packTask(task) } satisfies SentTask,
        call,
      );
      // With none, a replica of another version lacked the function, and ran nothing.
      if (Buffer.isBuffer(outcome)) return unpackOutcome(outcome);
    }
    return runHere(task, this.pool, call);
  }

  private share(): void {
    if (!this.cluster) return;
    this.shared = declarationsSoFar();
    for (const plugin of this.shared.size
      ? new Set(this.lifecycle.hosted.map(({ definition }) => definition.describer.plugin))
      : []) {
      this.cluster.work(`tasks:${plugin}`, async (given, call) => {
        const { key, job: packed } = given as SentTask;
        const declaration = this.shared.get(key);
        if (!declaration) return null;
        return declaration.onThread
          ? Buffer.from(await this.pool.run(declaration, packed, call))
          : packOutcome(declaration.label, () => runTask(declaration, packed));
      });
    }
  }
}
