import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findPluginFiles, modifiedAt } from '#loader';

const POLL_MS = 100;
const DECLARES_PLUGIN = /Plugin\)?\(/;

/**
 * Tells of each change that a run of the service would see: to what it imported or failed to, to its settings, and a
 * new plugin. It polls, since the system's events stop when a folder is replaced, and many mounts have none.
 */
export class Changes {
  /** Where the service lists what it imports. */
  readonly log = join(mkdtempSync(join(tmpdir(), 'framex-watch-')), 'imports');
  /** When each file was last changed. Those of earlier runs stay, since a run that fails lists only some. */
  private readonly known = new Map<string, number>();
  private entries: readonly string[] = [];
  private pluginFiles = new Set<string>();
  private bytesRead = 0;

  constructor(private readonly tell: (file: string) => void) {
    void this.poll();
  }

  /** Begins again, for a new run. `entries` are those of `load_plugins`. */
  async reset(settingsFiles: readonly string[], entries: readonly string[]): Promise<void> {
    this.pluginFiles = new Set(await filesOf(entries));
    this.readLog();
    writeFileSync(this.log, '');
    [this.entries, this.bytesRead] = [entries, 0];
    for (const file of [...this.known.keys(), ...settingsFiles.map((each) => resolve(each))])
      this.known.set(file, modifiedAt(file));
  }

  close(): void {
    rmSync(dirname(this.log), { recursive: true, force: true });
  }

  private async poll(): Promise<never> {
    for (;;) {
      await sleep(POLL_MS);
      const found = await filesOf(this.entries);
      this.readLog();
      const file =
        [...this.known].find(([each, time]) => time !== modifiedAt(each))?.[0] ??
        found.find((each) => !this.pluginFiles.has(each) && declaresPlugin(each));
      if (file) this.tell(file);
    }
  }

  private readLog(): void {
    const bytes = modifiedAt(this.log) ? readFileSync(this.log) : Buffer.alloc(0);
    const lines = bytes.subarray(this.bytesRead).toString().split('\n').slice(0, -1);
    this.bytesRead = bytes.lastIndexOf('\n') + 1;
    for (const [file, time] of lines.map((line) => JSON.parse(line) as [string, number]))
      if (!this.known.has(file)) this.known.set(file, time);
  }
}

async function filesOf(entries: readonly string[]): Promise<string[]> {
  const lists = entries.map((entry) => findPluginFiles(entry, process.cwd()).catch(() => []));
  return (await Promise.all(lists)).flat();
}

function declaresPlugin(file: string): boolean {
  try {
    return DECLARES_PLUGIN.test(readFileSync(file, 'utf8'));
  } catch {
    return false; // It has gone again.
  }
}
