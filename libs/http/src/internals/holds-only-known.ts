// The fields of Nest's `ApplicationConfig` and of its Express adapter that do not act on an API's request.
// Any other counts as acting on it once it is set, so a hook or an enhancer of a later Nest is never skipped.
const HARMLESS = new Set([
  // Of the configuration.
  'ioAdapter',
  'globalPrefix',
  'globalPrefixOptions',
  'versioningOptions',
  'routeConflictPolicy',
  'routeResolutionStrategy',
  // Of the adapter.
  'instance',
  'httpServer',
  'routerMethodFactory',
  'logger',
  'openConnections',
  'registeredPrefixes',
  // Of FrameX's adapters.
  'classes',
  'stockLayers',
  'madeByFactory',
]);

/** Whether each other field is unset, or a list of nothing but what `isOurs`. */
export function holdsOnlyKnown(holder: object, isOurs: (item: unknown) => boolean): boolean {
  for (const field in holder) {
    const value = (holder as Record<string, unknown>)[field];
    if (value && !HARMLESS.has(field) && !(Array.isArray(value) && value.every(isOurs)))
      return false;
  }
  return true;
}
