import { Logger } from '@nestjs/common';
import { suggest } from '#common';
import { type Cluster, failure, type StoreBackend } from '#core';

const KEY = 'plugins';
const FORGET_TOPIC = 'forget';

/** Remembers the plugins that workers have brought, so that an outage of one does not look like its absence by design. */
export class MissingPlugins {
  private readonly logger = new Logger('Cluster');
  private readonly known = new Set<string>();
  /** Those that the bucket has too, where an ingress that starts finds them. */
  private saved?: Set<string>;
  private reported: string[] = [];

  constructor(
    private readonly cluster: Cluster,
    private readonly bucket: StoreBackend,
  ) {
    cluster.answer(FORGET_TOPIC, (name) => {
      this.saved?.delete(name as string);
      return this.known.delete(name as string);
    });
  }

  get names(): string[] {
    const present = new Set(
      this.cluster.members.flatMap(({ state, plugins }) =>
        state === 'lost' ? [] : Object.keys(plugins),
      ),
    );
    return [...this.known].filter((name) => !present.has(name));
  }

  /** Call it every second or so. */
  async update(): Promise<void> {
    const { known } = this;
    for (const { role, state, plugins } of this.cluster.members)
      if (role === 'worker' && state === 'serving')
        for (const name of Object.keys(plugins)) known.add(name);

    const { names } = this;
    for (const name of names.filter((each) => !this.reported.includes(each)))
      this.logger.warn(
        `Plugin "${name}" has no worker left. If it is gone for good, run: framex plugins forget ${name}`,
      );
    this.reported = names;

    if (this.saved && [...known].every((name) => this.saved?.has(name))) return;
    this.saved = await this.change((stored) => known.forEach((name) => stored.add(name)));
    for (const name of this.saved) known.add(name);
  }

  async forget(name: string): Promise<string> {
    const { names } = this;
    if (!names.includes(name))
      throw failure(
        'PLUGIN_NOT_FOUND',
        `Only a plugin whose last worker is gone can be forgotten, and "${name}" is none.${suggest(name, names)}`,
      );
    await this.change((stored) => stored.delete(name));
    await this.cluster.ask(FORGET_TOPIC, name, 2);
    return `Plugin "${name}" is forgotten.`;
  }

  private async change(edit: (names: Set<string>) => void): Promise<Set<string>> {
    for (;;) {
      const { bytes, revision = 0 } = (await this.bucket.read(KEY)) ?? {};
      const before = bytes ? Buffer.from(bytes).toString() : '[]';
      const names = new Set(JSON.parse(before) as string[]);
      edit(names);
      const after = JSON.stringify([...names]);
      if (after === before || (await this.bucket.swap(KEY, Buffer.from(after), revision)))
        return names;
    }
  }
}
