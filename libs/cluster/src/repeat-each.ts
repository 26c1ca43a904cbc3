const PERIOD_MS = 1000;

/** Runs each step every second, unless its last run is still waiting for the brokers. A failure is left to the next. */
export function repeatEach(
  steps: (() => Promise<unknown>)[],
  isConnected: () => boolean,
): NodeJS.Timeout {
  const idle = new Set(steps);
  return setInterval(() => {
    for (const step of isConnected() ? [...idle] : []) {
      idle.delete(step);
      void Promise.allSettled([step()]).then(() => idle.add(step));
    }
  }, PERIOD_MS).unref();
}
