import { BootError } from '#common';
import { Settings } from '#config';
import { Lifecycle } from '#core';
import {
  createApp,
  type FramexApplication,
  type Launch,
  launchModule,
  launchProcessAs,
} from '#framex';
import { FramexLogger } from '#telemetry';
import { type Flags, settingsOf } from './flags.js';
import { importRootModule } from './import-root-module.js';
import { PreviewLogger } from './internals/preview-logger.js';
import { reserveStdout, stdout } from './stdout.js';

/** A service may be in a cluster by a flag alone, and then this command would use the wrong store. */
export function checkWhichStore(app: FramexApplication, { useCluster, useRay }: Flags): void {
  const { server, cluster, database } = app.get(Settings).values;
  if (database?.url) return;
  if (cluster.servers.length && !server.useCluster && (useCluster ?? useRay) === undefined) {
    throw new BootError(
      "cluster.servers is set, and server.use_cluster is not. Pass --use-cluster for the cluster's store, or --no-use-cluster for this machine's.",
    );
  }
}

/** `manage` may join a cluster as `call` does, but runs no code of a plugin. */
type Use = NonNullable<Launch['purpose']> | 'manage';

export async function openApp(
  flags: Flags,
  use: Use,
  log: NodeJS.WriteStream,
  warnings?: string[],
): Promise<FramexApplication> {
  const { module: file } = flags;
  const previews =
    use === 'check' || (file !== undefined && (use === 'inspect' || use === 'manage'));
  const launch: Launch = {
    purpose: use === 'manage' ? 'call' : use,
    flags: settingsOf(flags),
    configFile: flags.config,
    discover: file === undefined,
    previews,
    mapsSources: true,
  };
  if (file !== undefined) launchProcessAs(launch);
  return createApp(
    file === undefined ? launchModule({}, launch) : await importRootModule(file),
    { preview: previews },
    previews ? new PreviewLogger(warnings) : new FramexLogger(log),
  );
}

/**
 * Runs a command on an app whose registry is complete and whose plugins have not started, then
 * exits. Standard output is the command's alone.
 */
export async function withApp(
  flags: Flags,
  use: Exclude<Use, 'serve' | 'worker'>,
  work: (app: FramexApplication, warnings: string[]) => unknown,
): Promise<never> {
  reserveStdout();
  const warnings: string[] = [];
  const app = await openApp(flags, use, process.stderr, use === 'check' ? warnings : undefined);
  const lifecycle = app.get(Lifecycle);
  try {
    // The routes of controllers are known once Nest has mounted them.
    if (use === 'check') await app.init();
    await lifecycle.prepare();
    await work(app, warnings);
  } finally {
    await (lifecycle.phase === 'serving' ? app.close() : lifecycle.shutdown());
  }
  // A plugin may hold a timer or a socket that would keep the process alive.
  await Promise.all(
    [stdout, process.stderr].map((stream) => new Promise((resolve) => stream.write('', resolve))),
  );
  return process.exit();
}
