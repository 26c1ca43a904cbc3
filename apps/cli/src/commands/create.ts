import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BootError } from '#common';

const TEMPLATES = fileURLToPath(new URL('../../assets', import.meta.url));

interface Options {
  package?: boolean;
  framex?: string;
}

/** A template's folder, where it goes, and the plugin that it is about. */
type Part = [template: string, destination: string, plugin: string];

export function createApp(name: string, options: Options): void {
  checkName(name);
  write(name, options, [
    ['project', name, name],
    ['app', name, name],
    ['plugin', join(name, 'src/plugins/hello'), 'hello'],
  ]);
  process.stdout.write(`\nNext: cd ${name} && npm install && npm start\n`);
}

export function createPlugin(name: string, options: Options): void {
  checkName(name);
  if (['echo', 'proxy'].includes(name))
    throw new BootError(`"${name}" is the name of a built-in plugin. Choose another.`);
  const folder = options.package ? name : join('src/plugins', name);
  write(
    folder,
    options,
    options.package
      ? [
          ['project', folder, name],
          ['package', folder, name],
          ['plugin', join(folder, 'src'), name],
        ]
      : [['plugin', folder, name]],
  );
  const next = options.package
    ? `cd ${name} && npm install && npm test`
    : `framex run --load-plugins ${folder} (an app from "framex new app" loads it already)`;
  process.stdout.write(`\nNext: ${next}\n`);
}

function checkName(name: string): void {
  if (!/^[a-z][a-z\d]*([_-][a-z\d]+)*$/.test(name))
    throw new BootError(
      `"${name}" cannot be the name. Use lower-case letters, digits and "-", beginning with a letter.`,
    );
}

function write(root: string, options: Options, parts: Part[]): void {
  if (existsSync(root) && (!statSync(root).isDirectory() || readdirSync(root).length))
    throw new BootError(`${root} exists already. Choose another name, or remove it.`);
  const spec = JSON.stringify(options.framex ?? installedSpec()).slice(1, -1);

  for (const [template, destination, name] of parts) {
    const words: Record<string, string> = {
      name,
      framex: spec,
      Name: name.replace(/(?:^|[_-])(.)/g, (_, letter: string) => letter.toUpperCase()),
    };
    const fill = (text: string): string =>
      text.replace(/__(name|Name|framex)__/g, (_, word: string) => words[word] ?? '');
    const files = readdirSync(join(TEMPLATES, template), { recursive: true, encoding: 'utf8' });
    for (const file of files.filter((each) => each.endsWith('.template'))) {
      // npm leaves dot files out of a package.
      const target = join(
        destination,
        fill(file)
          .replace(/^dot\./, '.')
          .replace(/\.template$/, ''),
      );
      mkdirSync(dirname(target), { recursive: true });
      writeFileSync(target, fill(readFileSync(join(TEMPLATES, template, file), 'utf8')));
      process.stdout.write(`Wrote ${relative('.', target)}\n`);
    }
  }
}

/** What this copy was installed from, be it a version, a tarball or a git URL; else its own folder. */
function installedSpec(): string {
  const own = dirname(createRequire(import.meta.url).resolve('framex/package.json'));
  // pnpm keeps the files at a workspace's root, and starts them through the project's own link.
  const places = [process.argv[1] ?? '', own].map((path) => path.split(/[\\/]node_modules[\\/]/));
  const [project = own] = places.find((parts) => parts.length > 1) ?? [];
  const file = join(project, 'package.json');
  const { dependencies, devDependencies } = (
    existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {}
  ) as Record<string, { framex?: string } | undefined>;
  const spec = dependencies?.framex ?? devDependencies?.framex ?? `file:${own}`;
  return spec.startsWith('file:') ? `file:${resolve(project, spec.slice('file:'.length))}` : spec;
}
