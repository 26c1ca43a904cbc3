import type { DynamicModule, Provider } from '@nestjs/common';
import { assume } from '#common';
import { Settings } from '#config';

/** Serves the settings as `framex.*`. `forFeature` leaves the host's values and `process.env` alone. */
export async function configNamespace(): Promise<DynamicModule | undefined> {
  const config = await import('@nestjs/config').catch((error: NodeJS.ErrnoException) => {
    // Version 12 is ESM. Where Jest cannot load it for us, it cannot for the app either.
    if (error.code !== 'ERR_REQUIRE_ESM' && error.name !== 'SyntaxError') throw error;
  });
  if (!config) return undefined;
  const { ConfigModule, registerAs } = config;
  const namespace = registerAs('framex', () => ({}));
  const feature = ConfigModule.forFeature(namespace);
  const fromSettings = {
    provide: namespace.KEY,
    inject: [Settings],
    useFactory: ({ values }: Settings) => values,
  };
  const isNamespace = (provider: Provider): boolean =>
    'provide' in provider && provider.provide === namespace.KEY;
  assume(
    feature.providers?.some(isNamespace),
    '@nestjs/config',
    'forFeature provides a namespace under its KEY',
  );
  return {
    ...feature,
    providers: feature.providers?.map((provider) =>
      isNamespace(provider) ? fromSettings : provider,
    ),
  };
}
