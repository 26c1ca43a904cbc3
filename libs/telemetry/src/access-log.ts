import { Logger } from '@nestjs/common';
import type { FramexSettings } from '#config';
import { matchesPattern, type RequestObserver } from '#core';

/** A line per request. It has no query and no header, since either may hold a secret. */
export function createAccessLog({ log, server }: FramexSettings): RequestObserver | undefined {
  if (!log.access || ['warn', 'error', 'silent'].includes(log.level)) return undefined;
  const logger = new Logger('HTTP');
  return ({ method, path, status, milliseconds, isCut, error }) => {
    const cut = isCut ? (error === undefined ? 'the client left' : 'it broke off') : undefined;
    const message = `${method} ${path} ${status} ${milliseconds.toFixed(1)}ms${cut ? `, ${cut}` : ''}`;
    if (
      server.excludedLogPaths.some((pattern) => matchesPattern(pattern, path)) ||
      log.ignoredContains.some((text) => message.includes(text))
    )
      return;
    logger.log(
      log.json
        ? { message, method, path, status, milliseconds: Number(milliseconds.toFixed(3)), cut }
        : message,
    );
  };
}
