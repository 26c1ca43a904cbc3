// Copies the libs as CommonJS, for Jest, which has a module system of its own that cannot `require` ESM.
// Node takes the `module-sync` export before this copy, so no process ever has our classes twice.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, posix } from 'node:path';
import { transformSync } from '@swc/core';

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

function isEsmOnly(specifier) {
  const [name] = /^(@[^/]+\/)?[^/]+/.exec(specifier);
  if (isBuiltin(specifier) || !(name in dependencies)) return false;
  const { type, exports } = JSON.parse(readFileSync(`node_modules/${name}/package.json`, 'utf8'));
  return type === 'module' && !JSON.stringify(exports ?? '').includes('"require"');
}

// Outside Jest's sandbox, where `require` takes ESM.
const NODE_REQUIRE = `require("node:vm").runInThisContext("process").getBuiltinModule("module").createRequire(__filename)`;

function convert(file) {
  const up = posix.relative(posix.dirname(`jest/${file}`), '.');
  // Assets, threads and loader hooks are those of the ESM build, since Node itself loads them.
  const twin = `require("node:url").pathToFileURL(require("node:path").join(__dirname, "${up}/libs/${file}")).href`;
  const source = readFileSync(`dist/libs/${file}`, 'utf8')
    .replaceAll('import.meta.url', '__twin')
    // Jest compiles a plugin's file itself, and takes a path.
    .replace('import(pathToFileURL(file).href)', 'import(file)')
    .replace('(hooked ??= addHooks())', 'undefined');
  const { code } = transformSync(source, {
    swcrc: false,
    jsc: { target: 'es2023', parser: { syntax: 'ecmascript' } },
    module: { type: 'commonjs' },
  });
  return (
    code
      // `import()` has a class's static members too, as piscina's main export needs.
      .replace(/for\s*\(var key in obj\)/, 'for (var key of Object.getOwnPropertyNames(obj))')
      .replace(
        '"use strict";',
        `"use strict";${source.includes('__twin') ? `\nconst __twin = ${twin};` : ''}`,
      )
      .replace(/\brequire\("([^".][^"]*)"\)/g, (call, specifier) => {
        if (specifier.startsWith('#'))
          return `require("${up}/jest/${specifier.slice(1)}/src/index.js")`;
        return isEsmOnly(specifier) ? `${NODE_REQUIRE}("${specifier}")` : call;
      })
  );
}

rmSync('dist/jest', { recursive: true, force: true });
for (const file of readdirSync('dist/libs', { recursive: true })) {
  const path = file.replaceAll('\\', '/');
  if (!/^\w+\/src\/.*\.js$/.test(path) || !existsSync(`libs/${path.replace(/js$/, 'ts')}`))
    continue;
  mkdirSync(dirname(join('dist/jest', path)), { recursive: true });
  writeFileSync(join('dist/jest', path), convert(path));
}
writeFileSync('dist/jest/package.json', '{ "type": "commonjs" }\n');
