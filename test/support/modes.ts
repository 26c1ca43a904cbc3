import { afterAll, beforeAll, describe } from 'vitest';
import { makeFolder, removeFolder } from './folder.js';
import { launchService, type Running, type Service, serving } from './process.js';
import { NATS } from './programs.js';

/** Declares a suite twice: for a service in one process, and for a cluster. `service` is filled in before the first test. */
export function inBothModes(
  plugins: string[],
  env: object,
  suite: (service: Service, isCluster: boolean) => void,
) {
  for (const isCluster of [false, true]) {
    describe.skipIf(isCluster && !NATS)(isCluster ? 'in a cluster' : 'in one process', () => {
      const service = {} as Service;
      let cwd: string;
      let running: Running;
      beforeAll(async () => {
        const args = plugins.flatMap((each) => ['--load-plugins', each]);
        cwd = makeFolder();
        running = launchService([...args, ...(isCluster ? ['--use-cluster'] : [])], {
          cwd,
          env: { ...env },
        });
        Object.assign(service, await serving(running));
      });
      afterAll(async () => {
        await running.stop();
        removeFolder(cwd);
      });
      suite(service, isCluster);
    });
  }
}
