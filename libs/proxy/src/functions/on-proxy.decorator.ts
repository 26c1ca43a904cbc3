import { strayOptions } from '#common';
import { asPluginApiError, declareHandler } from '#core';
import { toPlain, toPlainPayload } from '#schema';
import { FUNCTION_IDS } from './function-ids.js';

export interface ProxyFunctionOptions {
  /** What `proxy_functions` and other services call it. Default: `<plugin>.<method>`. */
  name?: string;
  /** Offers it to other services at `POST /api/v1/proxy/remote`. Default: `false`. */
  serve?: boolean;
}

/**
 * Lets settings move an async method, which takes one object, to another service. It runs here
 * unless `plugins.proxy.proxy_functions` lists its name.
 *
 * @example
 * @OnProxy({ name: 'reports.build_report', serve: true })
 * async buildReport({ month }: { month: string }) {}
 */
export function OnProxy(options: ProxyFunctionOptions = {}): MethodDecorator {
  const { name, serve } = options;
  const prefix = serve ? FUNCTION_IDS.served : FUNCTION_IDS.own;
  const nameOf = (plugin: string, method: string): string => name ?? `${plugin}.${method}`;
  return declareHandler({
    trigger: { on: 'framework', isServedFunction: serve },
    stray: strayOptions(options, { name: true, serve: true }),
    id: (plugin, method) => prefix + nameOf(plugin, method),
    invoke: (method, { input }) => method(input),
    replace:
      (original, { plugin, method, registry, dispatcher }) =>
      async (given = {}) => {
        const functionName = nameOf(plugin, method);
        const proxied = registry.index.byId.get(FUNCTION_IDS.proxied + functionName);
        // Arguments, results and errors take one form wherever it runs.
        const input = toPlainPayload(given);
        try {
          return toPlain(
            await (proxied ? dispatcher.dispatch(proxied, { input }) : original(input)),
          );
        } catch (error) {
          throw asPluginApiError(error, functionName);
        }
      },
  });
}
