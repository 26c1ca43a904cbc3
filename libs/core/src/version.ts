import { createRequire } from 'node:module';

export const { version: FRAMEX_VERSION } = createRequire(import.meta.url)(
  'framex/package.json',
) as { version: string };
