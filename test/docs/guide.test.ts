import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeFiles } from '../support/folder.js';
import {
  forThisTest,
  framexInShell,
  freePort,
  launch,
  ROOT,
  run,
  type Running,
} from '../support/process.js';
import { NATS } from '../support/programs.js';

const timeless = (text: string) => text.replace(/(\d{4}-\d\d-\d\d )?\d\d:\d\d:\d\d/g, 'TIME');

test.skipIf(!NATS)(
  'each step of the guide gives the output that it shows',
  async () => {
    const [port, upstreamPort] = [String(await freePort()), String(await freePort())];
    const guide = readFileSync(join(ROOT, 'docs/guide.md'), 'utf8').replace(
      /\b(8080|9000)\b/g,
      (given) => (given === '8080' ? port : upstreamPort),
    );
    // Inside the package, where `framex` resolves to the build, so nothing is installed.
    const cwd = join(ROOT, 'test/.output/guide');
    const env = { SERVER__PORT: port, SERVER__DASHBOARD_PORT: '0' };
    rmSync(cwd, { recursive: true, force: true });
    writeFiles(cwd, {
      'vitest.config.js': 'export default { test: { server: { deps: { external: [/dist/] } } } };',
    });

    let service: Running | undefined;
    async function perform(command: string) {
      const [, name, value] = /^([A-Z]+)=(.*)/.exec(command) ?? [];
      if (name) return void (env[name] = value);
      const args = ['-c', `exec ${command.replace('npx framex', framexInShell(cwd))}`];
      if (!/^(npx framex run|node )/.test(command))
        return (await run('bash', args, { cwd, env })).output;
      if (command.startsWith('npx')) await service?.stop('SIGTERM');
      const started = forThisTest(launch('bash', args, { cwd, env }));
      if (command.startsWith('npx')) service = started;
      await started.waitFor(/Listening on .*\n|is up\n/);
      return started.seen.output;
    }

    let checked = 0;
    for (const [, language, code] of guide.matchAll(/^```(\w+)\n([^]*?)^```/gm)) {
      const file = /^(?:\/\/|#) (\S+)\n/.exec(code)?.[1];
      if (file) writeFiles(cwd, { [file]: code });
      for (const step of language === 'console' ? code.split(/^\$ /m).slice(1) : []) {
        const [command, ...shown] = step.trimEnd().split('\n');
        const lines = timeless((await perform(command)) ?? '').split('\n');
        expect(lines, command).toEqual(expect.arrayContaining(shown.map(timeless)));
        checked += shown.length;
      }
    }
    expect(checked).toBeGreaterThan(10);
  },
  180_000,
);
