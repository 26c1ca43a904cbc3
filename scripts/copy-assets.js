// Puts the files that pages load next to the built code, so that no page needs a CDN and the
// package need not depend on the 85 MB of `redoc`.
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';

const require = createRequire(import.meta.url);
const vendored = {
  'swagger-ui-dist': [
    'swagger-ui-bundle.js',
    'swagger-ui-bundle.js.LICENSE.txt',
    'swagger-ui.css',
    'LICENSE',
    'NOTICE',
  ],
  redoc: ['bundles/redoc.standalone.js', 'bundles/redoc.standalone.js.LICENSE.txt', 'LICENSE'],
};

for (const [name, files] of Object.entries(vendored)) {
  const root = dirname(require.resolve(`${name}/package.json`));
  for (const file of files)
    cpSync(join(root, file), join('dist/libs/http/assets', name, basename(file)));
}

// Redoc's footer loads its logo from a CDN.
const redoc = 'dist/libs/http/assets/redoc/redoc.standalone.js';
writeFileSync(
  redoc,
  readFileSync(redoc, 'utf8').replaceAll('https://cdn.redoc.ly/redoc/logo-mini.svg', 'data:,'),
);

for (const floor of ['apps', 'libs']) {
  for (const project of readdirSync(floor)) {
    const assets = join(floor, project, 'assets');
    if (existsSync(assets)) cpSync(assets, join('dist', assets), { recursive: true });
  }
}

chmodSync('dist/apps/cli/src/main.js', 0o755);
