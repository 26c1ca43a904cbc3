import { createRequire, register } from 'node:module';
import { pathToFileURL } from 'node:url';
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { IMPORT_LOG_VARIABLE, noteImport } from './note-import.js';

// Loader hooks belong to the thread, not to an app.
let fromHooks: MessagePort | undefined;
const required = new Set<string>();

/** Imports a `.js` or `.ts` file. The hooks cost a thread, so they wait for a file that needs them. */
export async function importFile(file: string): Promise<Record<string, unknown>> {
  const isWatched = IMPORT_LOG_VARIABLE in process.env;
  if (!fromHooks && (isWatched || /\.m?ts$/.test(file) || !sharesFramework(file))) {
    const { port1, port2 } = new MessageChannel();
    register('./typescript-hooks.js', import.meta.url, { data: port2, transferList: [port2] });
    fromHooks = port1;
  }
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

function sharesFramework(file: string): boolean {
  try {
    return (
      createRequire(file).resolve('framex') === createRequire(import.meta.url).resolve('framex')
    );
  } catch {
    return false;
  }
}
