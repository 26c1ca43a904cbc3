import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Arg, OnRequest, OnTimer, Plugin, PluginStore } from 'framex';

const ran = (id: string) => (appendFileSync('runs.log', `${id}\n`), id);

@Plugin({ name: 'worker', version: '1' })
export class WorkerPlugin {
  constructor(private readonly store: PluginStore) {}

  @OnRequest('/once', { timeout: 2 })
  once(@Arg('id') id: string) {
    return sleep(5, ran(id));
  }

  @OnRequest('/safe', { retries: 4 })
  safe(@Arg('id') id: string) {
    return sleep(5, id);
  }

  /** Several clients write each key at once. */
  @OnRequest('/write')
  async write(@Arg('id') id: string) {
    await this.store.update<string[]>(`log${Math.floor(Number(id.slice(1)) / 500)}`, (ids = []) => [
      ...ids,
      id,
    ]);
    return id;
  }

  @OnRequest('/written')
  async written() {
    return (await this.store.list<string[]>()).flatMap(({ value }) => value);
  }

  @OnTimer({ every: 1 })
  tick() {
    ran(`tick${Math.floor(Date.now() / 1000)}`);
  }
}
