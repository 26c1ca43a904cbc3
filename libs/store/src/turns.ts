import { type Call, failure, PluginApiError } from '#core';

/** Work that has waited this long for a store that was away does not begin a wait of its own. */
const PATIENCE_MS = 2000;
const OUTAGES = ['STORE_UNAVAILABLE', 'CLUSTER_UNAVAILABLE', 'STORE_WRITE_UNKNOWN'];

/** Lets work of one name run one after another. */
export class Turns {
  /** Each settles with the outage that its work met, if any. */
  private readonly last = new Map<string, Promise<PluginApiError | undefined>>();

  /** Work whose call is aborted while it waits is dropped. */
  async take<T>(name: string, call: Call | undefined, work: () => Promise<T>): Promise<T> {
    const [before, began] = [this.last.get(name), Date.now()];
    let outage: PluginApiError | undefined;
    const turn = (async () => {
      outage = await before;
      call?.throwIfAborted();
      if (outage && Date.now() - began > PATIENCE_MS)
        throw outage.code === 'STORE_WRITE_UNKNOWN'
          ? failure('STORE_UNAVAILABLE', 'The store did not answer an earlier write to this key')
          : outage;
      outage = undefined;
      return work();
    })();
    const over = turn
      .then(
        () => undefined,
        (error: unknown) =>
          error instanceof PluginApiError && OUTAGES.includes(error.code) ? error : outage,
      )
      .finally(() => this.last.get(name) === over && this.last.delete(name));
    this.last.set(name, over);
    if (before) await call?.race(before);
    return turn;
  }
}
