// How Nest and `@nestjs/passport` mark a provider that acts on the whole app.
import type { Type } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';
import { type AppWidePart, carrierOf } from '#core';

const ENHANCERS = [APP_GUARD, APP_INTERCEPTOR, APP_PIPE, APP_FILTER] as const;

/** For a provider as it is declared, or as it is in the container, where Nest has added a UUID to such a token. */
export function appWideKindOf(
  token: unknown,
  type: Type | undefined,
): AppWidePart['kind'] | undefined {
  const enhancer = ENHANCERS.find(
    (each) => typeof token === 'string' && token.split(' (UUID')[0] === each,
  );
  if (enhancer) return enhancer;
  if (carrierOf(type)) return 'carrier';
  return 'getPassportInstance' in Object(type?.prototype) ? 'passport strategy' : undefined;
}
