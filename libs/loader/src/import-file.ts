import { createRequire, register } from 'node:module';
import { pathToFileURL } from 'node:url';

// Loader hooks belong to the thread, not to an app.
let hooked = false;

/** Imports a `.js` or `.ts` file. The hooks cost a thread, so they wait for a file that needs them. */
export async function importFile(file: string): Promise<Record<string, unknown>> {
  if (!hooked && (/\.m?ts$/.test(file) || !sharesFramework(file))) {
    register('./typescript-hooks.js', import.meta.url);
    hooked = true;
  }
  const exported = (await import(pathToFileURL(file).href)) as Record<string, unknown>;
  // Node sees only some of a CommonJS module's names; `default` has them all.
  return typeof exported.default === 'object' ? { ...exported.default, ...exported } : exported;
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
