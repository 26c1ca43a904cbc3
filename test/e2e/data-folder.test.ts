// `data_dir` on a full disk, and shared by containers. Both need the right to make namespaces.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folderWith, pluginSource } from '../support/folder.js';
import {
  CLI,
  forThisTest,
  launch,
  ROOT,
  type Service,
  serving,
  startService,
} from '../support/process.js';
import { NATS } from '../support/programs.js';
import { quickNode } from '../support/quick-node.js';

const MAY_UNSHARE = spawnSync('unshare', ['--mount', '--pid', '--fork', 'true']).status === 0;
const MODES = [['in one process', []], ...(NATS ? [['in a cluster', ['--use-cluster']]] : [])] as [
  string,
  string[],
][];
const FILES = {
  'keeper.ts': pluginSource('keeper', {
    result: `this.store.get('count')`,
    members: `constructor(private store: framex.PluginStore) {}
  @framex.OnRequest('/count') count() { return this.store.update('count', (count = 0) => count + 1); }`,
  }),
  'worker.ts': pluginSource('worker', {
    options: `requiredRemoteApis: ['worker.ThePlugin.later']`,
    result: `this.jobs.enqueue('worker.ThePlugin.later')`,
    members: `constructor(private jobs: framex.PluginJobs) {}
  @framex.OnRequest() later() {}`,
  }),
};
const STORE = ['--no-dashboard', '--load-plugins', 'keeper.ts'];
const JOBS = ['--load-plugins', 'worker.ts'];
const writeAndRead = async ({ status }: Service) => [
  await status('/api/v1/count'),
  await status('/api/v1/keeper'),
];

describe.skipIf(!MAY_UNSHARE)('on a full disk', () => {
  const SIZE = 2 ** 20;
  /** A tmpfs that only one process has mounted, and that ends with it. */
  async function smallDisk() {
    const at = folderWith();
    const script = `mount -t tmpfs -o size=${SIZE},mode=700 tmpfs "$0" && echo mounted && exec sleep 300`;
    const holder = forThisTest(launch('unshare', ['--mount', 'sh', '-c', script, at]));
    await holder.waitFor(/mounted/);
    const folder = `/proc/${holder.child.pid}/root${at}`;
    const filler = join(folder, 'filler');
    return {
      folder,
      leave(bytes: number) {
        expect(() => writeFileSync(filler, Buffer.alloc(2 * SIZE))).toThrow('ENOSPC');
        truncateSync(filler, Math.max(0, readFileSync(filler).length - bytes));
      },
      empty: () => rmSync(filler),
    };
  }
  const start = (DATA_DIR: string, flags: string[] = []) =>
    startService([...STORE, ...flags], { cwd: folderWith(FILES), env: { DATA_DIR } });

  test.each(MODES)('the first write gives 507 until there is room, %s', async (_, flags) => {
    const disk = await smallDisk();
    const service = await start(disk.folder, flags);
    for (const pages of [0, 1, 2, 3, 5]) {
      disk.leave(pages * 4096);
      expect(await writeAndRead(service)).toEqual([507, 200]);
    }
    disk.empty();
    expect(await writeAndRead(service)).toEqual([200, 200]);
    expect(await service.data('/api/v1/keeper')).toBe(1);
  });

  test.each([0, 4096])('a folder that a crash left with %i bytes of data heals', async (bytes) => {
    const disk = await smallDisk();
    for (const name of ['store', 'jobs']) {
      const [lock, data] = ['lock.mdb', 'data.mdb'].map((file) => join(disk.folder, name, file));
      mkdirSync(join(disk.folder, name), { mode: 0o700 });
      writeFileSync(lock, '');
      truncateSync(lock, 8272);
      writeFileSync(data, Buffer.alloc(bytes, 1));
      utimesSync(data, 0, 0);
    }
    disk.leave(0);
    await expect(start(disk.folder, JOBS)).rejects.toThrow(/jobs .* the disk is full/);
    renameSync(join(disk.folder, 'jobs'), join(disk.folder, 'aside'));
    const service = await start(disk.folder);
    expect(await writeAndRead(service)).toEqual([507, 200]);

    disk.empty();
    expect(await writeAndRead(service)).toEqual([200, 200]);
    renameSync(join(disk.folder, 'aside'), join(disk.folder, 'jobs'));
    expect(await (await start(disk.folder, JOBS)).status('/api/v1/worker')).toBe(200);
  });

  test('a store that has data opens, and can be read', async () => {
    const disk = await smallDisk();
    const first = await start(disk.folder);
    await first.data('/api/v1/count');
    await first.stop('SIGTERM');
    disk.leave(0);
    expect(await (await start(disk.folder)).data('/api/v1/keeper')).toBe(1);
  });
});

describe.skipIf(!MAY_UNSHARE)('in containers that share it', () => {
  /** Each has process ids of its own, from 1. */
  function launchContainer(cwd: string, entrypoint: string[], flags: string[] = []) {
    const command = [process.execPath, ...quickNode({ cwd }).flags, CLI, 'run', '--port', '0'];
    const args = [...entrypoint, ...command, ...STORE, ...flags];
    const env = { DATA_DIR: join(cwd, 'data'), PATH: `${cwd}/bin:${process.env.PATH}` };
    return forThisTest(launch('unshare', ['--pid', '--fork', ...args], { cwd, env }));
  }

  test('a process with the id of another is refused with the cause, and harms nothing', async () => {
    const cwd = folderWith(FILES);
    const [first, early] = await Promise.all([1, 2].map(() => serving(launchContainer(cwd, []))));
    const cause = /has the same process id, 1\b.*container/;
    expect(await writeAndRead(first)).toEqual([200, 200]);
    expect((await early.send('/api/v1/count')).body).toMatchObject({
      status: 503,
      message: expect.stringMatching(cause),
    });

    const late = launchContainer(cwd, []);
    expect(await late.exited).toBe(1);
    expect(late.seen.output).toMatch(cause);
    expect(await first.data('/api/v1/count')).toBe(2);
    await first.stop();
    await expect.poll(() => writeAndRead(early)).toEqual([200, 200]);
  });

  test.each(MODES)("the manual's entry point allows a rolling update, %s", async (_, flags) => {
    const manual = readFileSync(`${ROOT}docs/deploying.md`, 'utf8');
    const cwd = folderWith({
      ...FILES,
      'data/.keep': '',
      'start.sh': /```sh\n(# start\.sh\n.*?)```/s.exec(manual)![1],
      // As tini does, it runs the command as its child.
      'bin/tini': '#!/bin/sh\nshift 2; "$@"; exit $?',
    });
    chmodSync(join(cwd, 'bin/tini'), 0o755);
    let old: Service | undefined;
    for (const count of [1, 3, 5]) {
      const next = await serving(launchContainer(cwd, ['sh', 'start.sh'], [...JOBS, ...flags]));
      expect(await (old ?? next).data('/api/v1/count')).toBe(count);
      expect(await writeAndRead(next)).toEqual([200, 200]);
      expect(await next.status('/api/v1/worker')).toBe(200);
      await old?.stop();
      old = next;
    }
  });
});
