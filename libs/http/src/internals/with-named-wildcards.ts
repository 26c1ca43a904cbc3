import { LegacyRouteConverter } from '@nestjs/core/router/legacy-route-converter.js';

/** A path as Nest gives it to Express. It still takes the wildcards of Express 4, as in `cats/*`. */
export function withNamedWildcards(path: string): string {
  return LegacyRouteConverter.tryConvert(path, { logs: false });
}
