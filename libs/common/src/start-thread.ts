import { Worker } from 'node:worker_threads';

/**
 * Starts a small thread of our own, with none of the app's preloads, which keeps no process alive. Returns what ends it.
 * The thread posts `undefined` when a round of its work has succeeded, and else the reason. `report` gets each, and the thread's own failure.
 */
export function startThread(
  file: URL,
  workerData: unknown,
  report: (problem: string | undefined) => void,
): () => void {
  const env = { ...process.env, NODE_OPTIONS: '' };
  const thread = new Worker(file, { workerData, execArgv: [], env })
    .on('message', report)
    .on('error', ({ message }: Error) => report(`its thread has failed: ${message}`));
  thread.unref();
  return () => void thread.terminate();
}
