import { Logger } from '@nestjs/common';
import { NestApplication } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { reportBootFailure } from '#cluster';
import type { Settings } from '#config';
import { DOCS_PATHS, explainListenError, Lifecycle, type Role } from '#core';
import { FramexAdapter } from '#http';
import { SENTRY, type SentryHooks } from '#telemetry';
import type { FramexApplication } from './framex-application.js';
import { ownProcess } from './own-process.js';
import { tellPm2 } from './tell-pm2.js';

/** Tells the cluster that this app's entry file can serve as a replica. */
export class FactoryAdapter extends FramexAdapter {
  readonly madeByFactory = true;
}

/** Wraps `listen` and `close`. Nest's own proxy around an app does not let them be replaced. */
export function manage(
  app: NestExpressApplication,
  { values }: Settings,
  role: Role,
): FramexApplication {
  const logger = new Logger('FrameX');
  const lifecycle = app.get(Lifecycle);
  let releaseProcess: (() => void) | undefined;
  let closing: Promise<void> | undefined;

  // Draining comes first, so that no provider of the app is destroyed under a request.
  const close = (): Promise<void> =>
    (closing ??= lifecycle
      .shutdown()
      .then(() => app.close())
      .finally(() => releaseProcess?.()));

  const listen = async (...given: unknown[]): Promise<unknown> => {
    const callback = given.find((argument) => typeof argument === 'function');
    const [port = values.server.port, host = values.server.host] = given.filter(
      (argument) => argument !== callback,
    ) as [(number | string)?, string?];
    const booted = (async () => {
      await app.init();
      // Nest writes what `bufferLogs` has kept only when it opens a port.
      if (!role.ingress) app.flushLogs();
      if (!role.ingress && !role.transient && role.replicaOf === undefined)
        logger.log('The worker is serving.');
      if (!role.ingress) return;
      await app.listen(port, host).catch((error: unknown) => {
        throw explainListenError(error, { host, port, setting: 'server.port', flag: '--port' });
      });
      const url = await app.getUrl();
      logger.log(`Listening on ${url} (docs: ${url}${DOCS_PATHS.swagger})`);
      (callback as (() => void) | undefined)?.();
    })();
    releaseProcess ??= ownProcess({
      lifecycle,
      close,
      serves: !role.transient,
      report: app.get<SentryHooks | null>(SENTRY)?.reportStray,
    });
    try {
      await booted;
    } catch (error) {
      await reportBootFailure(error);
      await close().catch(() => undefined);
      throw error;
    }
    if (!role.transient && role.replicaOf === undefined) void tellPm2(lifecycle);
    return app.getHttpServer();
  };

  const overrides: Record<string | symbol, unknown> = {
    listen,
    close,
    // Nest's own hooks would destroy providers during the drain, then end the process by the signal.
    enableShutdownHooks: () => managed,
    // An entry file that logs its URL runs as a replica too, where there is no port.
    ...(role.ingress
      ? {}
      : { getUrl: () => Promise.resolve(`http://${values.server.host}:${values.server.port}`) }),
  };
  // Methods return the bare app for chaining, as in `app.use(…).listen(…)`.
  const rewrap = (result: unknown): unknown =>
    result instanceof NestApplication
      ? managed
      : result instanceof Promise
        ? result.then(rewrap)
        : result;
  const managed = new Proxy(app, {
    get(target, key): unknown {
      if (Object.hasOwn(overrides, key)) return overrides[key];
      const value: unknown = Reflect.get(target, key);
      return typeof value === 'function' && key !== 'constructor'
        ? (...args: unknown[]) => rewrap(value.apply(target, args))
        : value;
    },
  }) as FramexApplication;
  return managed;
}
