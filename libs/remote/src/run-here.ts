import type { Call } from '#core';
import { packTask, type Task } from './task.js';
import { unpackOutcome } from './outcome.js';
import type { ThreadPool } from './thread-pool.js';

/** In this process: a synchronous function on a thread, an async one in place. */
export async function runHere(
  task: Task,
  pool: ThreadPool,
  call: Call | undefined,
): Promise<unknown> {
  const { declaration, args, target } = task;
  if (call?.reason) throw call.reason;
  if (declaration.onThread) return unpackOutcome(await pool.run(declaration, packTask(task), call));
  const result = Promise.resolve(Reflect.apply(declaration.body, target, args) as unknown);
  return call ? call.race(result) : result;
}
