import { getHeapStatistics } from 'node:v8';

/** The most that this process can keep in its heap, in bytes. V8's own figure includes its space for new objects, which is large in newer versions. */
export function heapLimit(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const megabytes = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  return Math.min(getHeapStatistics().heap_size_limit, megabytes * 2 ** 20 || Infinity);
}
