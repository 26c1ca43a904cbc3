import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';

/** The class of an app's root module, which Nest adds right after a module of its own. */
export function rootOf(modules: ModulesContainer): Type | undefined {
  return [...modules.values()][1]?.metatype;
}
