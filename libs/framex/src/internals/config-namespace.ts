import type { DynamicModule, Provider } from '@nestjs/common';
import { ConfigModule, registerAs } from '@nestjs/config';
import { assume } from '#common';
import { Settings } from '#config';

/** Serves the settings as `framex.*`. `forFeature` leaves the host's values and `process.env` alone. */
export function configNamespace(): DynamicModule {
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
