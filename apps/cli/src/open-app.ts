import { BootError } from '#common';
import { Settings } from '#config';
import { Lifecycle } from '#core';
import { createApp, type FramexApplication, type Launch, launchModule } from '#framex';
import { FramexLogger } from '#telemetry';
import { type Flags, settingsOf } from './flags.js';
import { reserveStdout, stdout } from './stdout.js';

/** A service may be in a cluster by a flag alone, and then this command would use the wrong store. */
export function checkWhichStore(app: FramexApplication, { useCluster, useRay }: Flags): void {
  const { server, cluster } = app.get(Settings).values;
  if (cluster.servers.length && !server.useCluster && (useCluster ?? useRay) === undefined) {
    throw new BootError(
      "cluster.servers is set, and server.use_cluster is not. Pass --use-cluster for the cluster's store, or --no-use-cluster for this machine's.",
    );
  }
}

export function openApp(
  flags: Flags,
  purpose: Launch['purpose'],
  log: NodeJS.WriteStream,
): Promise<FramexApplication> {
  process.setSourceMapsEnabled(true); // Stack traces then name the lines of `.ts` plugins.
  return createApp(
    launchModule(
      { configFile: flags.config },
      { purpose, flags: settingsOf(flags), discover: true },
    ),
    {},
    new FramexLogger(log),
  );
}

/**
 * Runs a command on an app whose registry is complete and whose plugins have not started, then
 * exits. Standard output is the command's alone.
 */
export async function withApp(
  flags: Flags,
  purpose: 'inspect' | 'call',
  work: (app: FramexApplication) => unknown,
): Promise<never> {
  reserveStdout();
  const app = await openApp(flags, purpose, process.stderr);
  const lifecycle = app.get(Lifecycle);
  try {
    await lifecycle.prepare();
    await work(app);
  } finally {
    await (lifecycle.phase === 'serving' ? app.close() : lifecycle.shutdown());
  }
  // A plugin may hold a timer or a socket that would keep the process alive.
  await Promise.all(
    [stdout, process.stderr].map((stream) => new Promise((resolve) => stream.write('', resolve))),
  );
  return process.exit();
}
