// Node runs these on its loader thread, so this file imports nothing that loads Nest.
import type { InitializeHook, LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath } from 'node:url';
import type { MessagePort } from 'node:worker_threads';
import { commonJsAdvice, commonJsNamesIn } from './commonjs-advice.js';
import { compileTypeScript } from './compile-typescript.js';
import { noteImport } from './note-import.js';
import { resolveAsTsc } from './resolve-as-tsc.js';

/** A plugin must share these with the framework, whatever its own folder has installed. */
const SHARED =
  /^(framex|@nestjs\/[\w-]+|class-validator|class-transformer|reflect-metadata|rxjs)(\/|$)/;
const TYPESCRIPT = /\.m?ts$/;

/** Takes `[file, advice]` for each mistake that would show only when the code runs. */
let warnings: MessagePort | undefined;

export const initialize: InitializeHook<MessagePort> = (port) => void (warnings = port);

export const resolve: ResolveHook = async (specifier, context, next) => {
  const resolved = await locate(specifier, context, next);
  // An earlier hook, such as OpenTelemetry's, marks a URL to read and wrap its file, and cannot read TypeScript.
  const [url = ''] = resolved.url.split('?');
  return TYPESCRIPT.test(url) && !specifier.includes('?') ? { ...resolved, url } : resolved;
};

const locate: ResolveHook = async (specifier, context, next) => {
  const { parentURL } = context;
  if (SHARED.test(specifier)) {
    try {
      return await next(specifier, { ...context, parentURL: import.meta.url });
    } catch {
      return next(specifier, { ...context, parentURL }); // One that only the plugin has.
    }
  }
  if (!parentURL || !TYPESCRIPT.test(parentURL)) {
    // It may be missing, and come later.
    if (parentURL?.startsWith('file:') && specifier.startsWith('.'))
      noteImport(fileURLToPath(new URL(specifier, parentURL)));
    return next(specifier, context);
  }
  const resolved = await resolveAsTsc(specifier, context, next);
  // TypeScript projects import JSON with no attribute.
  return resolved.url.endsWith('.json')
    ? { ...resolved, importAttributes: { type: 'json' } }
    : resolved;
};

export const load: LoadHook = async (url, context, next) => {
  if (!url.startsWith('file:')) return next(url, context);
  const filename = fileURLToPath(url);
  noteImport(filename);
  if (!TYPESCRIPT.test(url)) return next(url, context);
  const code = await compileTypeScript(filename);
  for (const name of commonJsNamesIn(code)) warnings?.postMessage([filename, commonJsAdvice(name)]);
  return { format: 'module', source: code, shortCircuit: true };
};
