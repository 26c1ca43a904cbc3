/** The pause after a failure: `first` after the first, then twice as long each time, up to `longest`. */
export function backOffMs(earlierFailures: number, first: number, longest: number): number {
  return Math.min(first * 2 ** earlierFailures, longest);
}
