import { isRecord } from '#common';
import {
  type Api,
  type ApiCaller,
  argumentsToSend,
  asPluginApiError,
  Call,
  DONE,
  eventIterator,
  failure,
  faultOf,
  namesOf,
  notArguments,
  refuseIfTooLarge,
} from '#core';
import { acceptArguments } from './job-arguments.js';
import { checkOptions, JOB_RULES, LIST_RULES } from './job-options.js';
import { hasEnded, type JobRecord, jsonWithin, keyOf, viewOf } from './job-record.js';
import type { JobsFeature } from './jobs-feature.js';
import type { Job, JobListOptions, JobOptions } from './plugin-jobs.js';

/** `PluginJobs` for one plugin, or for the rest of the app. */
export class ScopedJobs {
  constructor(
    private readonly feature: JobsFeature,
    private readonly owner: string,
    private readonly caller: ApiCaller,
  ) {}

  async enqueue(name: string, input: object = {}, given?: JobOptions): Promise<Job> {
    const { owner, feature } = this;
    const options = checkOptions(given, JOB_RULES, `a job for "${name}"`);
    const subject = `The arguments of a job for "${name}"`;
    try {
      const context = feature.contextNow(given?.user);
      const api = this.resolve(name);
      refuseIfTooLarge(input, subject);
      const args = argumentsToSend(input, api);
      if (!isRecord(args)) throw notArguments();
      const argsJson = jsonWithin(args, subject);
      const accepted = api && (await acceptArguments(api, args, feature.host));
      const key =
        options.key && keyOf(owner, (api && namesOf(api.description)[0]) ?? name, options.key);
      const job = { owner, api: name, key, argsJson, accepted, options };
      return viewOf(await (await feature.open()).addOne(job, context));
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
}
