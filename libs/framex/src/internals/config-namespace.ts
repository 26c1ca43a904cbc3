import type { DynamicModule, Provider, Type } from '@nestjs/common';
import { assume } from '#common';
import { Settings } from '#config';
import { moduleWithScanHook } from './scan-hook.js';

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

/**
 * Our `ConfigService` waits for the settings, so the factory that gives those would wait for itself. If the app has a global
 * `ConfigModule`, this module has all take the service from that one. It is the same object.
 */
export function preferGlobalConfig(core: Type, ours: DynamicModule): Type {
  return moduleWithScanHook([], (container) =>
    Promise.resolve(() => {
      const all = [...container.getModules().values()];
      const configs = all.filter(({ metatype }) => metatype === ours.module);
      const own = configs.find(({ providers }) => providers.has('CONFIGURATION(framex)'));
      const { imports, exports } = all.find(({ metatype }) => metatype === core) ?? {};
      const others = configs.filter((each) => each !== own);
      // What the factory imports itself comes before ours anyway.
      if (!own || others.some((each) => imports?.has(each))) return;
      if (!others.some(({ isGlobal }) => isGlobal)) return;
      imports?.delete(own);
      exports?.delete(ours.module);
    }),
  );
}
