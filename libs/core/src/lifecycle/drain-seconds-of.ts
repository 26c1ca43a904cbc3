/** The last tenth of a shutdown, at most a second, is left for `onStop`, so that all fits in its timeout. */
export function drainSecondsOf(shutdownTimeout: number): number {
  return shutdownTimeout - Math.min(1, shutdownTimeout / 10);
}
