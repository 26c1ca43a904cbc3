import type { ModulesContainer } from '@nestjs/core';

/** Makes `app.get` choose this module's providers. Of several with one token, Nest takes the last module's. */
export function preferModule(modules: ModulesContainer, key: string): void {
  const module = modules.get(key);
  if (module && modules.delete(key)) modules.set(key, module);
}
