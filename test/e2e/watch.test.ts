import { once } from 'node:events';
import { mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { steadyLoad } from '../support/cluster.js';
import { folderWith, pluginSource, writeFiles } from '../support/folder.js';
import {
  CLI,
  forThisTest,
  freePort,
  launch,
  type Service,
  serving,
  startService,
} from '../support/process.js';
import { NATS } from '../support/programs.js';

const restartsOf = ({ seen }: Service) =>
  [...seen.output.matchAll(/framex: (.*) changed/g)].map(([, file]) => file);

test.for(['--no-use-cluster', '--use-cluster'])(
  '--watch follows what is imported, and refuses no request (%s)',
  async (mode, { skip }) => {
    skip(mode === '--use-cluster' && !NATS);
    const root = folderWith({
      'linked/package.json': '{ "type": "module", "exports": "./index.ts" }',
      'linked/index.ts': "export const word = 'a';",
      'app/data.json': '"a"',
      'app/plugins/foo.ts': `import { mkdirSync, writeFileSync } from 'node:fs';
      import { word } from 'linked';
      import data from '../data.json';
      ${pluginSource('foo', {
        result: 'word + data',
        members: `@framex.OnRequest('/save') save() {
          for (const folder of ['saved', 'plugins/saved']) { mkdirSync(folder); writeFileSync(folder + '/a.js', ''); }
          writeFileSync('a.js', '');
        }`,
      })}`,
    });
    const cwd = join(root, 'app');
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(join(root, 'linked'), join(cwd, 'node_modules/linked'));
    const service = await startService(['--watch', mode, '--load-plugins', 'plugins'], { cwd });
    onTestFinished(async () => void (await service.stop('SIGTERM')));
    const serves = (name: string) =>
      expect.poll(async () => (await service.send(`/api/v1/${name}`)).data);
    await service.data('/api/v1/save');

    const load = steadyLoad(service, () => '/api/v1/foo', 2);
    writeFiles(root, { 'linked/index.ts': "export const word = 'b';" });
    await serves('foo').toBe('ba');
    expect(new Set((await load.stop()).map(({ status }) => status))).toEqual(new Set([200]));

    // As an editor saves, by replacing the file.
    writeFiles(cwd, { 'data.tmp': '"b"' });
    renameSync(join(cwd, 'data.tmp'), join(cwd, 'data.json'));
    await serves('foo').toBe('bb');
    writeFiles(cwd, { 'plugins/new/bar.ts': pluginSource('bar') });
    await serves('bar').toBe('bar');
    expect(restartsOf(service)).toEqual(['../linked/index.ts', 'data.json', 'plugins/new/bar.ts']);
  },
);

test('under --watch, a service that lacks a file answers 503, and starts once the file is there', async () => {
  const cwd = folderWith({ 'foo.ts': pluginSource('foo') });
  const service = await startService(['--watch', '--load-plugins', 'foo'], { cwd });
  writeFiles(cwd, {
    'foo.ts': `import word from './later/word.js';\n${pluginSource('foo', { result: 'word' })}`,
  });
  await service.waitFor(/Waiting for a change/);
  expect((await service.send('/api/v1/foo')).body).toMatchObject({
    status: 503,
    code: 'NOT_READY',
  });
  const serves = (word: string) =>
    expect.poll(async () => (await service.send('/api/v1/foo')).data).toBe(word);
  writeFiles(cwd, { 'later/word.ts': "export default 'found';" });
  await serves('found');

  // As a switch of branches does.
  rmSync(join(cwd, 'later'), { recursive: true });
  for (const word of ['back', 'edited']) {
    writeFiles(cwd, { 'later/word.ts': `export default '${word}';` });
    await serves(word);
  }
});

test('a restart ends a long request with 503, and runs onStop', async () => {
  const members = `@framex.OnRequest('/slow') slow() { console.log('slow begins'); return new Promise(() => undefined); }
    onStop() { console.log('foo stops'); }`;
  const cwd = folderWith({ 'foo.ts': pluginSource('foo', { members }) });
  const service = await startService(['--watch', '--load-plugins', 'foo'], { cwd });
  const slow = service.send('/api/v1/slow');
  await service.waitFor(/slow begins/);
  writeFiles(cwd, { 'foo.ts': pluginSource('foo') });
  expect((await slow).body).toMatchObject({ status: 503, code: 'SHUTTING_DOWN' });
  await service.waitFor(/foo stops/);
});

test('--watch ends when its terminal is closed', async () => {
  const cwd = folderWith({ 'foo.ts': pluginSource('foo') });
  const line = `"${process.execPath}" "${CLI}" run --watch --port 0 --load-plugins foo`;
  // util-linux's `script` gives it a terminal, which goes when that is killed.
  const terminal = await serving(
    forThisTest(launch('script', ['-qc', line, '/dev/null'], { cwd })),
  );
  await terminal.stop();
  await expect.poll(() => terminal.status('/api/v1/foo').catch(() => 'closed')).toBe('closed');
});

test('--watch follows a tsconfig.json that is extended', async () => {
  const aliasTo = (file: string) => ({
    'base.json': JSON.stringify({ compilerOptions: { paths: { word: [file] } } }),
  });
  const cwd = folderWith({
    ...aliasTo('./a.ts'),
    'tsconfig.json': '{ "extends": "./base.json" }',
    'a.ts': "export default 'a';",
    'b.ts': "export default 'b';",
    'foo.ts': `import word from 'word';\n${pluginSource('foo', { result: 'word' })}`,
  });
  const service = await startService(['--watch', '--load-plugins', 'foo'], { cwd });
  writeFiles(cwd, aliasTo('./b.ts'));
  await expect.poll(async () => (await service.send('/api/v1/foo')).data).toBe('b');
});

describe('a breakpoint in a .ts plugin is hit', () => {
  const source = (word: string) => `import { OnRequest, Plugin } from 'framex';
interface Unused { line: number }
@Plugin({ name: 'foo', version: '1' })
export class Foo {
  @OnRequest('/foo') get(): string {
    const word: string = '${word}';
    return word;
  }
}`;
  const LINE = 6;

  /** Stops at `return word`, as an editor would by the source map, and gives the variable. */
  async function wordAtBreakpoint(port: number, service: Service) {
    const [{ webSocketDebuggerUrl }] = await (await fetch(`http://127.0.0.1:${port}/json`)).json();
    const socket = new WebSocket(webSocketDebuggerUrl);
    const heard: any[] = [];
    await once(
      socket.on('message', (message) => heard.push(JSON.parse(String(message)))),
      'open',
    );
    const next = async (fits) => (
      await expect.poll(() => heard.some(fits)).toBe(true),
      heard.find(fits)
    );
    let count = 0;
    const ask = async (method: string, params = {}) => {
      const id = ++count;
      socket.send(JSON.stringify({ id, method, params }));
      return (await next((message) => message.id === id)).result;
    };

    await ask('Debugger.enable');
    const { url, sourceMapURL, endLine } = (
      await next(({ params }) => params?.url?.endsWith('/foo.ts'))
    ).params;
    const map = new SourceMap(JSON.parse(atob(sourceMapURL.split(',')[1])));
    const lineNumber = [...Array(endLine).keys()].find(
      (line) => (map.findEntry(line, 999) as any).originalLine === LINE,
    );
    await ask('Debugger.setBreakpointByUrl', { url, lineNumber });
    const reply = service.data('/api/v1/foo');
    const [{ callFrameId }] = (await next(({ method }) => method === 'Debugger.paused')).params
      .callFrames;
    const { result } = await ask('Debugger.evaluateOnCallFrame', {
      callFrameId,
      expression: 'word',
    });
    await ask('Debugger.disable');
    socket.close();
    return [result.value, await reply];
  }

  test.each(["Node's", 'our'])(
    'under --watch with %s --inspect, also after an edit',
    async (whose) => {
      const [cwd, port] = [folderWith({ 'foo.ts': source('one') }), await freePort()];
      const args = [CLI, 'run', '--watch', '--port', '0', '--load-plugins', 'foo'];
      const flagged =
        whose === 'our' ? [...args, `--inspect=${port}`] : [`--inspect=${port}`, ...args];
      const service = await serving(forThisTest(launch(process.execPath, flagged, { cwd })));
      expect(await wordAtBreakpoint(port, service)).toEqual(['one', 'one']);
      writeFiles(cwd, { 'foo.ts': source('two') });
      await expect.poll(() => service.data('/api/v1/foo')).toBe('two');
      expect(await wordAtBreakpoint(port, service)).toEqual(['two', 'two']);
    },
  );

  test.skipIf(!NATS)('in a replica, on the port that the log names', async () => {
    const cwd = folderWith({ 'foo.ts': source('one'), 'bar.ts': pluginSource('bar') });
    const service = await startService(
      ['--use-cluster', `--inspect=${await freePort()}`, '--load-plugins', '.'],
      { cwd },
    );
    const portOf = async (name) =>
      Number((await service.waitFor(new RegExp(`"${name}" can be debugged at .*:(\\d+)`)))[1]);
    expect(await portOf('foo')).not.toBe(await portOf('bar'));
    expect(await wordAtBreakpoint(await portOf('foo'), service)).toEqual(['one', 'one']);
  });
});
