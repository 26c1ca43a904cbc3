import { Logger } from '@nestjs/common';
import { messageOf, stackOf } from '#common';
import { logFailure } from '../errors/log-failure.js';
import { Call } from './call.js';

/** Logs an error that nobody caught. Node runs its handlers in the context of the work that failed. */
export function logStray(kind: string, error: unknown): void {
  const plugin = Call.current()?.api?.description.plugin;
  const subject = `${kind}${plugin ? ` in plugin "${plugin}"` : ''}`;
  logFailure(new Logger('FrameX'), subject, { message: messageOf(error), stack: stackOf(error) });
}
