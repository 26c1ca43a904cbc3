import { expect, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { fixture, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

for (const mode of ['--no-use-cluster', '--use-cluster'])
  test.skipIf(mode === '--use-cluster' && !NATS)(
    `with ${mode}, an excluded field reaches a DTO and no untyped part, by a call or a job`,
    async () => {
      const { data } = await startService([mode, '--load-plugins', fixture('untyped')], {
        cwd: folderWith(),
      });
      const seen = { typed: 'secret', untyped: [{ name: 'ada' }, { by: { name: 'ada' } }] };
      expect(await data('/api/v1/send')).toEqual({ call: seen, job: seen });
    },
  );
