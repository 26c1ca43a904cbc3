import type { Logger } from '@nestjs/common';
import { maskText } from '#config';

/** Logs an error with its secrets masked. Its text may quote anything, such as a URL with a password. */
export function logFailure(
  logger: Logger,
  subject: string,
  { message, stack }: { message: string; stack?: string },
): void {
  logger.error(`${subject}: ${maskText(message)}`, ...(stack ? [maskText(stack)] : []));
}
