/** Nest's account of its own wiring: a line per module and route. */
export const WIRING = new Set([
  'NestFactory',
  'InstanceLoader',
  'RoutesResolver',
  'RouterExplorer',
  'NestApplication',
]);
/** Under these Nest logs a boot error that it also throws. */
export const RETHROWN = new Set(['ExceptionHandler', 'NestApplication']);
