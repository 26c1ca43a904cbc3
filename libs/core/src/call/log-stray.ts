import { Logger } from '@nestjs/common';
import { messageOf, stackOf } from '#common';
import { Call } from './call.js';

/** Logs an error that nobody caught. Node runs its handlers in the context of the work that failed. */
export function logStray(kind: string, error: unknown): void {
  const plugin = Call.current()?.api?.description.plugin;
  const stack = [stackOf(error) ?? []].flat();
  new Logger('FrameX').error(
    `${kind}${plugin ? ` in plugin "${plugin}"` : ''}: ${messageOf(error)}`,
    ...stack,
  );
}
