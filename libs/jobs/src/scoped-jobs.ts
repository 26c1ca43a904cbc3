import { isRecord } from '#common';
import {
  type Api,
  type ApiCaller,
  type Args,
  argumentsToSend,
  asPluginApiError,
  Call,
  DONE,
  eventIterator,
  failure,
  faultOf,
  namesOf,
  notArguments,
} from '#core';
import { checkOptions, JOB_RULES, LIST_RULES } from './job-options.js';
import { hasEnded, type JobRecord, keyOf, viewOf } from './job-record.js';
import type { JobsFeature } from './jobs-feature.js';
import type { Job, JobListOptions, JobOptions } from './plugin-jobs.js';

/** How long a replica gets to check a job's arguments. If it is away, they are checked when the job runs. */
const CHECK_SECONDS = 1;

/** `PluginJobs` for one plugin, or for the rest of the app. */
export class ScopedJobs {
  constructor(
    private readonly feature: JobsFeature,
    private readonly owner: string,
    private readonly caller: ApiCaller,
  ) {}

  async enqueue(name: string, input: object = {}, given?: JobOptions): Promise<Job> {
    const { owner } = this;
    const options = checkOptions(given, JOB_RULES, `a job for "${name}"`);
    try {
      const api = this.resolve(name);
      const args = argumentsToSend(input, api);
      if (!isRecord(args)) throw notArguments();
      if (api) await this.check(api, input as Args);
      const key =
        options.key && keyOf(owner, (api && namesOf(api.description)[0]) ?? name, options.key);
      const [job] = await (
        await this.feature.open()
      ).add([{ owner, api: name, key, args, options }]);
      return viewOf(job as JobRecord);
    } catch (error) {
      throw asPluginApiError(error, name);
    }
  }

  async get(id: string): Promise<Job | undefined> {
    const job = await (await this.feature.open()).get(id, this.owner);
    return job && viewOf(job);
  }

  /** Not a generator, which could not be left while it waits. */
  watch(id: string): AsyncIterableIterator<Job> {
    let [seen, isOver, leave] = [undefined as JobRecord | undefined, false, (): void => undefined];
    const change = async (): Promise<JobRecord | undefined> => {
      const service = await this.feature.open();
      const from = seen;
      if (!from || isOver) return isOver ? undefined : service.get(id, this.owner);
      let stop: (() => void) | undefined;
      const changed = new Promise<JobRecord | undefined>((resolve) => {
        stop = service.watchers.add(from, resolve);
        leave = () => resolve(undefined);
      });
      const call = Call.current();
      return (call?.ended === false ? call.race(changed) : changed).finally(stop);
    };
    return eventIterator(
      async () => {
        seen = await change();
        isOver ||= !seen || hasEnded(seen);
        return seen ? { value: viewOf(seen) } : DONE;
      },
      () => {
        isOver = true;
        leave();
      },
    );
  }

  async list(options?: JobListOptions): Promise<Job[]> {
    const filter = { ...checkOptions(options, LIST_RULES, 'jobs.list'), owner: this.owner };
    return (await (await this.feature.open()).list(filter)).map(viewOf);
  }

  async cancel(id: string): Promise<boolean> {
    return (await this.feature.open()).changeOne('cancel', id, this.owner);
  }

  async retry(id: string): Promise<boolean> {
    return (await this.feature.open()).changeOne('retry', id, this.owner);
  }

  /** Nothing for an API that was declared and is away. Its job waits for it. */
  private resolve(name: string): Api | undefined {
    try {
      const api = this.caller.resolve(name);
      if (!api.description.stream) return api;
      throw failure(
        'API_NOT_CALLABLE',
        `"${name}" is a stream, and a job has nobody to stream to. Report with @CallJob().`,
      );
    } catch (error) {
      if (faultOf(error).code === 'API_UNAVAILABLE') return undefined;
      throw error;
    }
  }

  private async check(api: Api, input: Args): Promise<void> {
    const args = await api.bind(input);
    if (!api.check) return;
    const call = Call.root(this.feature.host.dispatcher, {
      ...Call.current()?.contextWithUser,
      timeout: CHECK_SECONDS,
    });
    try {
      await api.check(args, call);
    } catch (error) {
      if (faultOf(error).status < 499) throw error;
    } finally {
      call.end();
    }
  }
}
