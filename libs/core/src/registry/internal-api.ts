import type { Api } from './api.js';
import type { ApiDescription } from './api-description.js';

/** An entry that only the framework calls, and so has no arguments to describe or bind. */
export function internalApi(
  description: Pick<ApiDescription, 'id' | 'plugin' | 'extension' | 'trigger' | 'handlerName'>,
  rest: Pick<Api, 'origin' | 'unit' | 'lender' | 'timeout' | 'handle' | 'relay'>,
): Api {
  return {
    description: { trigger: { on: 'framework' }, ...description, args: [], stream: false },
    schemas: {},
    bind: (input) => input,
    ...rest,
  };
}
