import { suggest } from '#common';
import { foldKey } from '#config';
import type { ApiRegistry } from '../registry/api-registry.js';

/** Warnings, and no errors: the hook's plugin may be on a worker that joins later. */
export function checkHookPriorities(
  { index }: ApiRegistry,
  priorities: Record<string, number>,
): string[] {
  const hooks = index.triggeredBy('hook').flatMap(({ api }) => api.description.handlerName ?? []);
  return Object.keys(priorities)
    .filter((name) => !hooks.some((hook) => foldKey(hook) === foldKey(name)))
    .map(
      (name) =>
        `"${name}" in hook_priorities is no hook.${suggest(name, hooks) || ' Write it as "<plugin>.<Class>.<method>".'}`,
    );
}
