import { AsyncResource } from 'node:async_hooks';
import type { FramexSettings } from '#config';
import { APP } from '../plugin/app-wide-part.js';
import { groupOf, INGRESS } from '../plugin/group.js';
import type { Api } from '../registry/api.js';
import { eventIterator } from '../stream/event-iterator.js';
import { iterateEvents } from '../stream/iterate-events.js';
import type { Call } from './call.js';
import type { Carriers, Passage } from './carriers.js';

/** The plugin in whose process an API runs. Each process has the mocks, and the APIs that the app itself registers. */
export function homeOf({ origin, description: { plugin } }: Api): string | undefined {
  return origin === 'mock' || plugin === APP ? undefined : plugin;
}

/** `server.isolate_calls`: in one process, a call to another group takes along only what it would in a cluster. */
export class Isolation {
  private readonly outside: Passage;

  constructor(
    private readonly settings: FramexSettings,
    carriers: Carriers,
  ) {
    this.outside = carriers.passageToHere();
  }

  /** Whether a call from where a plugin runs, or with none from the app's own code, would leave the process. */
  separates(from: string | undefined, api: Api): boolean {
    const to = homeOf(api);
    return to !== undefined && this.labelOf(from) !== this.labelOf(to);
  }

  run(call: Call, work: () => unknown): unknown {
    if (!call.api?.description.stream) return this.outside(() => call.run(work));
    // Each step of a stream would otherwise run among the stores of its reader.
    return new Promise((resolve, reject) => {
      const produce = async (): Promise<void> => {
        const here = new AsyncResource('framex');
        const events = iterateEvents(await work());
        resolve(
          eventIterator(
            () => here.runInAsyncScope(() => events.next()),
            () => here.runInAsyncScope(() => events.return?.()),
          ),
        );
        await new Promise((ended) => call.onEnd(ended));
      };
      Promise.resolve(this.outside(() => call.run(produce))).catch(reject);
    });
  }

  private labelOf(name: string | undefined): string {
    return (name === undefined ? INGRESS : groupOf(this.settings, { name })).label;
  }
}
