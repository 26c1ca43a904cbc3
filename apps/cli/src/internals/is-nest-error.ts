/** Whether Nest raised it, as for a dependency that cannot be resolved. Its own errors have a method `what`. */
export function isNestError(error: Error): boolean {
  return 'what' in error;
}
