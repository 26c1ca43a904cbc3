import {
  closeSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  truncateSync,
  watch as watchFile,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { watch } from 'chokidar';
import { isFile, isFolder } from '#common';
import { findPluginFiles, modifiedAt } from '#loader';

const CODE = /(?<!\.(spec|test|d))\.[cm]?[jt]s$/;
const DECLARES_PLUGIN = /Plugin\)?\(/;

/** Tells of each change that a run of the service would see: to what it imported, to its settings, and a new plugin. */
export class Changes {
  /** Where the service lists what it imports. */
  readonly log = join(mkdtempSync(join(tmpdir(), 'framex-watch-')), 'imports');
  /** After a run has failed, it may lack any file of code. */
  isWary = false;
  /** When each file was last changed, as the run has seen it. */
  private readonly known = new Map<string, number>();
  private entries: readonly string[] = [];
  private linesRead = 0;
  /** A file's folder, since an editor may replace the file itself. */
  private readonly parents = watch([], {
    depth: 0,
    ignoreInitial: true,
    ignored: (path, stats) => this.isIdle(path, stats?.isFile()),
  });
  private readonly plugins = watch([], {
    ignoreInitial: true,
    ignored: (path, stats) => this.isIdle(path, stats?.isFile()),
  });
  private readonly folders = new Set<string>();

  constructor(private readonly tell: (file: string) => void) {
    closeSync(openSync(this.log, 'w'));
    watchFile(this.log, () => this.readLog());
    for (const watcher of [this.parents, this.plugins])
      watcher.on('all', (_, file) => void this.look(file)).on('error', () => undefined);
  }

  /** Begins again, for a new run. `entries` are those of `load_plugins`. */
  reset(settingsFiles: readonly string[], entries: readonly string[]): void {
    truncateSync(this.log);
    this.known.clear();
    [this.entries, this.linesRead, this.isWary] = [entries, 0, false];
    for (const file of settingsFiles.map((each) => resolve(each)))
      this.follow(file, modifiedAt(file));
    const dotted = entries
      .filter((entry) => /^\w/.test(entry))
      .map((entry) => entry.replaceAll('.', '/'));
    this.plugins.add(
      [...entries, ...dotted, ...dotted.map((path) => join('src', path))]
        .map((path) => resolve(path))
        .filter(isFolder),
    );
  }

  close(): void {
    rmSync(dirname(this.log), { recursive: true, force: true });
  }

  private isIdle(path: string, isAFile = false): boolean {
    if (isAFile) return !CODE.test(path) && !/\.json$/.test(path) && !this.known.has(path);
    return /^(\.git|\.framex|node_modules)$/.test(basename(path));
  }

  private readLog(): void {
    const lines = isFile(this.log)
      ? readFileSync(this.log, 'utf8').split('\n').slice(this.linesRead, -1)
      : [];
    this.linesRead += lines.length;
    for (const line of lines) this.follow(...(JSON.parse(line) as [string, number]));
  }

  private follow(file: string, time: number): void {
    if (this.known.has(file)) return;
    this.known.set(file, time);
    const folder = dirname(file);
    if (this.folders.size < this.folders.add(folder).size) this.parents.add(folder);
    // It may change before its folder is watched.
    setTimeout(() => void this.look(file), 250);
  }

  private async look(file: string): Promise<void> {
    const time = this.known.get(file);
    const counts =
      time === undefined
        ? (this.isWary && /\.json$/.test(file)) ||
          (CODE.test(file) && (this.isWary || (await this.isNewPlugin(file))))
        : time !== modifiedAt(file);
    if (counts) this.tell(file);
  }

  private async isNewPlugin(file: string): Promise<boolean> {
    try {
      const found = await Promise.all(
        this.entries.map((entry) => findPluginFiles(entry, process.cwd())),
      );
      return found.flat().includes(file) && DECLARES_PLUGIN.test(readFileSync(file, 'utf8'));
    } catch {
      return false; // It has gone again.
    }
  }
}
