import { inspect } from 'node:util';
import { parentPort } from 'node:worker_threads';
import { Logger } from '@nestjs/common';
import { Call, type CallContext } from '#core';

const LEVELS = ['verbose', 'debug', 'log', 'warn', 'error', 'fatal'] as const;

interface ThreadLog {
  readonly framexLog: (typeof LEVELS)[number];
  readonly parts: (string | undefined)[];
  readonly context?: CallContext;
}

/** On a thread: sends what Nest's `Logger` gets to the main thread, whose logger has the settings. */
export function forwardLogs(): void {
  const forward =
    (level: ThreadLog['framexLog']) =>
    (...given: unknown[]): void => {
      const parts = given.map((part) =>
        part === undefined || typeof part === 'string' ? part : inspect(part),
      );
      parentPort?.postMessage({
        framexLog: level,
        parts,
        context: Call.current()?.context,
      } satisfies ThreadLog);
    };
  Logger.overrideLogger({
    verbose: forward('verbose'),
    debug: forward('debug'),
    log: forward('log'),
    warn: forward('warn'),
    error: forward('error'),
    fatal: forward('fatal'),
  });
}

export function writeThreadLog(message: Partial<ThreadLog> | null): void {
  const { framexLog: level, parts = [], context } = message ?? {};
  if (!level || !LEVELS.includes(level)) return;
  const [first, ...rest] = parts;
  Call.root({}, context).run(() =>
    (Logger[level] as (...given: unknown[]) => void)(first, ...rest),
  );
}
