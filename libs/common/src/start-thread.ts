import { Worker } from 'node:worker_threads';

/** Starts a small thread of our own, with none of the app's preloads, which keeps no process alive. Returns what ends it. */
export function startThread(
  file: URL,
  workerData: unknown,
  onError: (error: Error) => void,
): () => void {
  const env = { ...process.env, NODE_OPTIONS: '' };
  const thread = new Worker(file, { workerData, execArgv: [], env }).on('error', onError);
  thread.unref();
  return () => void thread.terminate();
}
