// Before version 26, Node runs these on its loader thread, so this file imports nothing that loads Nest.
import type {
  InitializeHook,
  LoadFnOutput,
  LoadHook,
  LoadHookContext,
  ResolveFnOutput,
  ResolveHook,
  ResolveHookContext,
} from 'node:module';
import { fileURLToPath } from 'node:url';
import type { MessagePort } from 'node:worker_threads';
import { commonJsAdvice, commonJsNamesIn } from './commonjs-advice.js';
import { compileTypeScript } from './compile-typescript.js';
import { withJsonNamespaces } from './json-namespaces.js';
import { noteImport } from './note-import.js';
import { projectOf } from './project-of.js';
import { type Resolution, resolveLater, resolveNow } from './resolution.js';
import { resolveAsTsc } from './resolve-as-tsc.js';

/** A plugin must share these with the framework, whatever its own folder has installed. */
const SHARED =
  /^(framex|@nestjs\/[\w-]+|class-validator|class-transformer|reflect-metadata|rxjs)(\/|$)/;
const TYPESCRIPT = /\.m?ts$/;

type SyncHook<Context, Answer> = (
  name: string,
  context: Context,
  next: (name: string, context: Context) => Answer,
) => Answer;

/** Takes `[file, advice]` for each mistake that would show only when the code runs. */
let warnings: MessagePort | undefined;

export const initialize: InitializeHook<MessagePort> = (port) => void (warnings = port);

export const resolve: ResolveHook = (specifier, context, next) =>
  resolveLater(resolution(specifier, context), next);

export const load: LoadHook = (url, context, next) => compiled(url) ?? next(url, context);

/** The same for `registerHooks`. Those are asked about each `require` too, which is left to Node. */
export const syncHooks: {
  resolve: SyncHook<ResolveHookContext, ResolveFnOutput>;
  load: SyncHook<LoadHookContext, LoadFnOutput>;
} = {
  resolve: (specifier, context, next) =>
    context.conditions.includes('require')
      ? next(specifier, context)
      : resolveNow(resolution(specifier, context), next),
  load: (url, context, next) =>
    (context.conditions.includes('require') ? undefined : compiled(url)) ?? next(url, context),
};

function* resolution(specifier: string, context: ResolveHookContext): Resolution {
  const resolved = yield* locate(specifier, context);
  // An earlier hook, such as OpenTelemetry's, marks a URL to read and wrap its file, and cannot read TypeScript.
  const [url = ''] = resolved.url.split('?');
  return TYPESCRIPT.test(url) && !specifier.includes('?') ? { ...resolved, url } : resolved;
}

function* locate(specifier: string, context: ResolveHookContext): Resolution {
  const { parentURL } = context;
  if (SHARED.test(specifier)) {
    try {
      return yield [specifier, { ...context, parentURL: import.meta.url }];
    } catch {
      return yield [specifier, { ...context, parentURL }]; // One that only the plugin has.
    }
  }
  if (!parentURL || !TYPESCRIPT.test(parentURL)) {
    // It may be missing, and come later.
    if (parentURL?.startsWith('file:') && specifier.startsWith('.'))
      noteImport(fileURLToPath(new URL(specifier, parentURL)));
    return yield [specifier, context];
  }
  const resolved = yield* resolveAsTsc(specifier, context);
  // TypeScript projects import JSON with no attribute.
  return resolved.url.endsWith('.json')
    ? { ...resolved, importAttributes: { type: 'json' } }
    : resolved;
}

/** Nothing for a file that Node can load by itself. */
function compiled(url: string): LoadFnOutput | undefined {
  if (!url.startsWith('file:')) return undefined;
  const filename = fileURLToPath(url);
  noteImport(filename);
  if (!TYPESCRIPT.test(url)) return undefined;
  const project = projectOf(filename);
  const code = withJsonNamespaces(compileTypeScript(filename, project), project);
  for (const name of commonJsNamesIn(code)) warnings?.postMessage([filename, commonJsAdvice(name)]);
  return { format: 'module', source: code, shortCircuit: true };
}
