import { waitAtMost } from '#common';
import {
  Call,
  type Cluster,
  type MemberInfo,
  type MemberLoad,
  type Replicas,
  type RoutePath,
  type StoreBucket,
} from '#core';
import { toPlain } from '#schema';
import { runOnce } from './broker/run-once.js';
import { requestValue } from './calls/request-value.js';
import type { Connector, MemberParts } from './connector.js';
import { guardMissing, missingFrom } from './members/required-parts.js';
import type { Channels } from './wire/channels.js';

const CATCH_UP_TOPIC = 'catch up';
const LOAD_TOPIC = 'load';

interface LoadAnswer {
  readonly memory: number;
  readonly awaited: Channels['awaited'];
}

/** The cluster as other features use it. */
export class Peers implements Cluster {
  readonly store?: StoreBucket;
  replicas?: Replicas;
  private readonly leases: ReturnType<Connector['backend']>;

  constructor(
    private readonly connector: Connector,
    private readonly parts: MemberParts,
    private readonly publish: () => Promise<void>,
  ) {
    this.answer(CATCH_UP_TOPIC, async () => (await connector.connect()).catchUp());
    this.answer(LOAD_TOPIC, async (): Promise<LoadAnswer> => ({
      memory: process.memoryUsage.rss(),
      awaited: (await connector.connect()).channels.awaited,
    }));
    this.leases = connector.backend('members');
    if (parts.settings.cluster.servers.length) this.store = connector.backend('store');
  }

  get id(): string {
    return this.connector.id;
  }

  get isConnected(): boolean {
    return this.connector.connection?.isConnected() === true;
  }

  get members(): MemberInfo[] {
    return [...(this.connector.connection?.membership.records.values() ?? [])];
  }

  answer(topic: string, handler: (payload: unknown) => unknown): void {
    this.connector.answers.set(topic, handler);
  }

  async ask(
    topic: string,
    payload: unknown,
    seconds: number,
    role?: MemberInfo['role'],
  ): Promise<Map<string, unknown>> {
    const connection = await this.connector.connect();
    const call = Call.root(this.parts.dispatcher, { timeout: seconds });
    const answers = new Map<string, unknown>();
    await Promise.allSettled(
      connection.membership.live
        .filter((each) => (role ?? each.role) === each.role)
        .map(async ({ id }) =>
          answers.set(id, await connection.ask(id, topic, toPlain(payload), call)),
        ),
    );
    call.end();
    return answers;
  }

  tell(topic: string, payload: unknown): void {
    this.connector.connection?.tell(topic, payload);
  }

  async loads(): Promise<Map<string, MemberLoad>> {
    const loads = new Map<string, MemberLoad>(this.members.map(({ id }) => [id, { calls: {} }]));
    for (const [id, answer] of await this.ask(LOAD_TOPIC, null, 0.5)) {
      const { memory, awaited } = answer as LoadAnswer;
      Object.assign(loads.get(id) ?? {}, { memory });
      for (const [callee, counts] of Object.entries(awaited)) {
        const { calls = {} } = loads.get(callee) ?? {};
        for (const [api, count] of Object.entries(counts)) calls[api] = (calls[api] ?? 0) + count;
      }
    }
    return loads;
  }

  publishApis(): Promise<void> {
    return waitAtMost(
      1000,
      this.publish().then(() => this.ask(CATCH_UP_TOPIC, null, 1)),
    );
  }

  work(queue: string, handler: (task: unknown, call: Call) => unknown): void {
    this.connector.workers.set(queue, handler);
  }

  async submit(queue: string, plugin: string, task: unknown, call: Call): Promise<unknown> {
    const { channels, apis } = await this.connector.connect();
    return requestValue(
      channels,
      apis.taskQueue(queue, plugin),
      { kind: 'job', queue },
      task,
      call,
    );
  }

  checkGuarded(route: RoutePath): void {
    const { channels, membership, required } = this.connector.connection ?? {};
    const own = membership?.records.get(channels?.id ?? '');
    const missing = own && required ? missingFrom(own, required.covering([route])) : [];
    if (missing.length) throw guardMissing(missing);
  }

  async once(name: string, tick: number, work: () => Promise<void>): Promise<void> {
    const { channels } = await this.connector.connect();
    if (channels.connected) await runOnce(this.leases, channels, name, tick, work);
  }
}
