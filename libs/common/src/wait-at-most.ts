/** Waits until the work has ended, in whatever way, but no longer than this. The work goes on. */
export function waitAtMost(
  milliseconds: number,
  work: Promise<unknown> | undefined,
): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds).unref();
    void Promise.allSettled([work]).then(() => resolve(clearTimeout(timer)));
  });
}
