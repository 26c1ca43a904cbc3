import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FramexFactory, FramexModule } from 'framex';

const [kind, fillerCount = '0'] = process.argv.slice(2);
const { PORT, UPSTREAM, NATS_URL } = process.env;
const { BenchPlugin, fillers } =
  kind === 'echo' || kind === 'proxy' ? ({} as any) : await import('./plugins.js');

// No peer logs requests, so neither do we.
const log = kind === 'logging' ? {} : { level: 'error' as const, access: false };
const options = {
  echo: { settings: { log, loadBuiltinPlugins: ['echo'] } },
  proxy: {
    settings: {
      log,
      loadBuiltinPlugins: ['proxy'],
      server: { enableProxy: true },
      plugins: { proxy: { proxyUrls: [UPSTREAM] } },
    },
  },
}[kind] ?? {
  plugins: [...fillers(Number(fillerCount)), BenchPlugin],
  settings: {
    log,
    auth: { rules: { '/api/v1/*': ['bench-key'] } },
    server: { useCluster: kind === 'cluster' || kind === 'group', enableDashboard: false },
    cluster: {
      servers: NATS_URL ? [NATS_URL] : [],
      groups: kind === 'group' ? { all: ['*'] } : {},
    },
    units: kind === 'group' ? { bench: { numReplicas: 2 } } : {},
  },
};

@Module({ imports: [FramexModule.forRoot({ ...(options as object), configFile: false })] })
class AppModule {}

const app =
  kind === 'plain'
    ? await NestFactory.create(AppModule, { logger: false })
    : await FramexFactory.create(AppModule);
if (kind === 'guarded') app.useGlobalGuards({ canActivate: () => true });
if (kind === 'typical') (await import('../../peers/dist/work.js')).makeTypical(app);
await app.listen(PORT!, '127.0.0.1');
