// Joins the compiled files of each lib into a few. Node spends longer on finding and linking a small module than on
// running it, and each replica and thread pays that again. Nothing is minified, and no dependency is taken in.
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { posix } from 'node:path';
import { build } from 'rolldown';

/** It stays a file of its own, so that a stack tells the way that a request took. */
const SHORTCUT = 'pipeline/shortcut.js';

/** Beside each lib's index, the files that Node opens by their path. */
const ENTRIES = {
  cluster: ['processes/reaper-process.js'],
  database: ['repeat-thread.js'],
  framex: ['public-api.js'],
  http: [SHORTCUT],
  jobs: ['touch-thread.js'],
  loader: ['typescript-hooks.js'],
  remote: ['thread.js'],
};

for (const lib of readdirSync('libs')) {
  const dir = `dist/libs/${lib}/src`;
  const compiled = new Map();
  for (const path of readdirSync(dir, { recursive: true })) {
    const file = path.replaceAll('\\', '/');
    if (!file.endsWith('.js')) continue;
    if (existsSync(`libs/${lib}/src/${file.replace(/js$/, 'ts')}`))
      compiled.set(file, readFileSync(`${dir}/${file}`, 'utf8'));
    rmSync(`${dir}/${file}`);
  }

  await build({
    input: Object.fromEntries(['index.js', ...(ENTRIES[lib] ?? [])].map((file) => [file, file])),
    treeshake: false,
    preserveEntrySignatures: 'allow-extension',
    plugins: [
      {
        name: 'compiled',
        resolveId: (id, importer) =>
          !importer || id.startsWith('.')
            ? posix.join(posix.dirname(importer ?? '.'), id)
            : { id, external: true },
        // A path that a file gives from its own place must lead where it did.
        load: (file) =>
          compiled
            .get(file)
            .replaceAll(', import.meta.url', `, new URL('${file}', import.meta.url)`),
      },
    ],
    output: {
      dir,
      entryFileNames: '[name]',
      chunkFileNames: '[name].part.js',
      minifyInternalExports: false,
      codeSplitting: {
        groups: [{ name: SHORTCUT.slice(0, -3), test: (file) => file === SHORTCUT }],
        includeDependenciesRecursively: false,
      },
    },
  });
}
