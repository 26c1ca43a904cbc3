import type { Lifecycle } from '#core';
import type { AppOutline } from './app-wide/app-outline.js';

/** Adds to each plugin's description which plugins' modules it imports. */
export function publishImports({ ties }: AppOutline, lifecycle: Lifecycle): void {
  for (const runtime of lifecycle.all) {
    const imports = ties.get(runtime.definition)?.map(({ metadata }) => metadata.name);
    if (!imports?.length) continue;
    runtime.description = { ...runtime.description, imports };
    runtime.publish();
  }
}
