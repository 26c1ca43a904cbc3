export const FUNCTIONS_PATH = '/api/v1/proxy/remote';

/** How a proxy function's name becomes the id of an API in the registry. */
export const FUNCTION_IDS = {
  /** Its body, in this service. */
  own: 'function:',
  /** The same, offered to other services. */
  served: 'served-function:',
  /** The way to the service that `proxy_functions` names for it. */
  proxied: 'proxied-function:',
} as const;
