import type { ExpressAdapter } from '@nestjs/platform-express';
import type { RequestHandler } from 'express';
import { assume } from '#common';

/** Every layer of the Express instance, in order. The list is live. */
export function layersOf(adapter: ExpressAdapter): { handle: unknown }[] {
  return adapter.getInstance<{ router: { stack: { handle: unknown }[] } }>().router.stack;
}

/** Mounts middleware ahead of all that the Express instance has. Express can only append. */
export function useFirst(adapter: ExpressAdapter, handlers: RequestHandler[]): void {
  const { stack } = adapter.getInstance<{ router?: { stack?: unknown[] } }>().router ?? {};
  const before = stack?.length ?? 0;
  adapter.use(...handlers);
  assume(
    stack?.length === before + handlers.length,
    'express',
    'router.stack has a layer for each middleware',
  );
  stack.unshift(...stack.splice(before));
}
