import nodeModule, { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { IMPORT_LOG_VARIABLE, noteImport } from './note-import.js';

// Loader hooks belong to the thread, not to an app.
let hooked: Promise<void> | undefined;
let fromHooks: MessagePort | undefined;
const required = new Set<string>();

/** Imports a `.js` or `.ts` file. The hooks slow every import, so they wait for a file that needs them. */
export async function importFile(file: string): Promise<Record<string, unknown>> {
  const isWatched = IMPORT_LOG_VARIABLE in process.env;
  if (isWatched || /\.m?ts$/.test(file) || !sharesFramework(file)) await (hooked ??= addHooks());
  const exported = (await import(pathToFileURL(file).href)) as Record<string, unknown>;
  // The hooks do not see what is required.
  for (const each of isWatched ? Object.keys(createRequire(import.meta.url).cache) : [])
    if (required.size < required.add(each).size) noteImport(each);
  // Node sees only some of a CommonJS module's names; `default` has them all.
  return typeof exported.default === 'object' ? { ...exported.default, ...exported } : exported;
}

/** The mistakes that the hooks have found since this was last asked, each with its file. */
export function takeImportWarnings(): [file: string, advice: string][] {
  const next = fromHooks && receiveMessageOnPort(fromHooks);
  return next ? [next.message as [string, string], ...takeImportWarnings()] : [];
}

/** Node 26 deprecates `register`. Node 20 has nothing else, and `registerHooks` is not yet stable in the versions between. */
async function addHooks(): Promise<void> {
  const { port1, port2 } = new MessageChannel();
  fromHooks = port1;
  if (Number.parseInt(process.versions.node) < 26) {
    const options = { data: port2, transferList: [port2] };
    return nodeModule.register('./typescript-hooks.js', import.meta.url, options);
  }
  const { initialize, syncHooks } = await import('./typescript-hooks.js');
  await initialize(port2);
  (nodeModule as unknown as { registerHooks(hooks: object): void }).registerHooks(syncHooks);
}

function sharesFramework(file: string): boolean {
  try {
    return (
      createRequire(file).resolve('framex') === createRequire(import.meta.url).resolve('framex')
    );
  } catch {
    return false;
  }
}
