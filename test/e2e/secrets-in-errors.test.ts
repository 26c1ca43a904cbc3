import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { stateOf } from '../support/cluster.js';
import { startCollector } from '../support/collector.js';
import { folderWith } from '../support/folder.js';
import { framex, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';
import { startServer } from '../support/upstream.js';

const MASKED = 'No answer from smtp://[hidden]@mail';
const FILES = {
  'plugins.ts': `import * as framex from 'framex';
@framex.Plugin({ name: 'mail', version: '1' })
export class Mail {
  @framex.OnRequest('/send') send() {
    throw new Error('No answer from smtp://me:hunter2@mail', { cause: new Error('password=hunter2') });
  }
  @framex.OnBusEvent('sent') listen() { this.send(); }
}
@framex.Plugin({ name: 'shop', version: '1', requiredRemoteApis: ['/api/v1/send'] })
export class Shop {
  constructor(private jobs: framex.PluginJobs, private bus: framex.PluginBus) {}
  @framex.OnRequest('/order') async order() {
    await this.bus.emit('sent', {});
    return this.jobs.enqueue('/api/v1/send', {}, { attempts: 2, backoff: 0.01 });
  }
  @framex.OnRequest('/job') job(@framex.Arg('id') id: string) { return this.jobs.get(id); }
  @framex.OnRequest('/reason') async reason(@framex.Arg('id') id: string) { return (await this.jobs.get(id)).error.message; }
}`,
};

async function startSentry() {
  const bodies: string[] = [];
  const { url } = await startServer(async (request, response) => {
    const bytes = await buffer(request);
    bodies.push((request.headers['content-encoding'] ? gunzipSync(bytes) : bytes).toString());
    response.end('{}');
  });
  const dsn = `${url.replace('//', '//public@')}/1`;
  const settings = { enable: true, dsn, env: 'test', lifecycle: 'trace', enable_logs: true };
  return { bodies, env: { SENTRY: JSON.stringify(settings) } };
}

for (const isCluster of [false, true])
  describe.skipIf(isCluster && !NATS)(isCluster ? 'in a cluster' : 'in one process', () => {
    test('a password in the error of a job, a listener or a request reaches no client and no report', async () => {
      const [cwd, sentry, collector] = [
        folderWith(FILES),
        await startSentry(),
        await startCollector(),
      ];
      const service = await startService(
        [isCluster ? '--use-cluster' : '--dashboard', '--load-plugins', 'plugins'],
        { cwd, env: { ...sentry.env, ...collector.env() } },
      );
      const { id } = await service.data('/api/v1/order');
      await expect
        .poll(() => service.data(`/api/v1/job?id=${id}`))
        .toMatchObject({ state: 'failed' });
      const { status, code, message } = (await service.send('/api/v1/send')).body;
      expect((await service.data(`/api/v1/job?id=${id}`)).error).toEqual({ status, code, message });
      expect(await service.data(`/api/v1/reason?id=${id}`)).toBe(MASKED);

      const dashboard = JSON.stringify(await stateOf(service));
      await service.stop('SIGTERM');
      await service.closed;
      const reports = {
        dashboard,
        log: service.seen.output,
        list: (await framex(['jobs', 'list'], { cwd })).stdout,
        show: (await framex(['jobs', 'show', id], { cwd })).stdout,
        storage: readFileSync(join(cwd, '.framex/jobs/data.mdb'), 'latin1'),
        sentry: sentry.bodies.join(),
        spans: JSON.stringify(collector.spans),
      };
      for (const [name, text] of Object.entries(reports))
        expect([name, text.includes(MASKED), text.includes('hunter2')]).toEqual([
          name,
          true,
          false,
        ]);
    });
  });
