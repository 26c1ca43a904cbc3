import { Inject, Optional } from '@nestjs/common';
import { BootError } from '#common';
import { Settings } from '#config';
import {
  ACCESS_GATE,
  type AccessGate,
  ApiRegistry,
  FRAMEX_VERSION,
  HTTP_SURFACE,
  type HttpSurface,
  Lifecycle,
  Plugin,
  PluginRuntime,
  ROLE,
  type Role,
} from '#core';
import { ProxyConfig, type ProxySettings } from './proxy-config.js';
import type { Upstreams } from './upstreams.js';

@Plugin({
  name: 'proxy',
  version: FRAMEX_VERSION,
  description: 'The APIs of upstream services',
  author: 'FrameX',
  configClass: ProxyConfig,
  readme: false,
})
export class ProxyPlugin {
  private upstreams?: Upstreams;

  constructor(
    @Inject(ProxyConfig) config: ProxySettings,
    settings: Settings,
    runtime: PluginRuntime,
    registry: ApiRegistry,
    lifecycle: Lifecycle,
    @Inject(ROLE) role: Role,
    @Inject(HTTP_SURFACE) surface: HttpSurface,
    @Optional() @Inject(ACCESS_GATE) gate?: AccessGate,
  ) {
    const { enableProxy } = settings.values.server;
    if (!enableProxy && (!role.transient || role.checks) && Object.keys(config.proxyUrls).length) {
      runtime.logger.warn(
        'proxy_urls is set, but nothing is mounted. Set server.enable_proxy = true, or pass --enable-proxy.',
      );
    }
    if (!enableProxy || !runtime.hosted) return;
    // Before any `onStart`: other plugins' declarations are checked against the upstreams' documents.
    lifecycle.attach('proxy', {
      prepare: async () => {
        if (surface.needsSetup)
          throw new BootError(
            'The proxy is enabled, but this app has no place for it. Call setupFramex(app) before app.listen().',
          );
        const { Upstreams } = await import('./upstreams.js');
        this.upstreams = new Upstreams(config, {
          settings: settings.values,
          runtime,
          registry,
          role,
          surface,
          gate,
        });
        await this.upstreams.start();
      },
      stop: () => this.upstreams?.stop(),
    });
  }
}
