import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import openapiTS, { astToString } from 'openapi-typescript';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { fixture, ROOT, run, startService } from '../support/process.js';

test('a client from openapi-typescript and openapi-fetch compiles, and each of its calls works', async () => {
  const plugins = [`${ROOT}dist/apps/example/src/plugins`, fixture('transfers')];
  const cwd = folderWith({ 'package.json': '{ "type": "module" }' });
  const { url } = await startService(
    plugins.flatMap((each) => ['--load-plugins', each]),
    { cwd },
  );
  const types = await openapiTS(new URL(`${url}/api/v1/openapi.json`), {
    transform: ({ format }) =>
      format === 'binary' ? ts.factory.createTypeReferenceNode('Blob') : undefined,
  });
  writeFileSync(join(cwd, 'api.d.ts'), astToString(types));
  cpSync(`${import.meta.dirname}/typed-client/client.ts`, join(cwd, 'client.ts'));
  symlinkSync(`${ROOT}node_modules`, join(cwd, 'node_modules'));
  const tsc = [
    `${ROOT}node_modules/typescript/bin/tsc`,
    '--strict',
    '--module',
    'nodenext',
    'client.ts',
  ];
  expect(await run(process.execPath, tsc, { cwd })).toMatchObject({ code: 0, output: '' });

  const program = `console.log(JSON.stringify(await (await import('./client.js')).callAll('${url}')))`;
  const { output } = await run(process.execPath, ['--input-type=module', '-e', program], { cwd });
  expect(JSON.parse(output)).toEqual({
    isProduct: true,
    quantity: 2,
    recent: [1],
    isPacked: true,
    basket: 200,
    faults: ['body.email', 'body.lines'],
    failure: 'no such report',
    pdf: '%PDF-',
    upload: 'ME: ME.PNG 3',
    count: 3,
  });
});
