import type { EventEmitter } from 'node:events';
import { Logger } from '@nestjs/common';
import { messageOf } from '#common';
import { Call, type Lifecycle, logStray } from '#core';

interface OwnedApp {
  readonly lifecycle: Lifecycle;
  readonly close: () => Promise<void>;
  /** False for a command, which should fail when any of its work does. */
  readonly serves: boolean;
  readonly report?: (error: unknown) => void;
}

/** Installs the process-wide handlers of an app that has the process to itself. Returns what removes them. */
export function ownProcess({ lifecycle, close, serves, report }: OwnedApp): () => void {
  const logger = new Logger('FrameX');
  let signalledAt: number | undefined;
  let exitCode = 0;
  const exit = (): void =>
    void close().then(
      () => process.exit(exitCode),
      (error: unknown) => {
        logger.error(`The shutdown failed: ${messageOf(error)}`);
        process.exit(1);
      },
    );

  const stop = (signal: NodeJS.Signals): void => {
    // One Ctrl+C can arrive twice: from the terminal, and passed on by npm or the Nest CLI.
    if (signalledAt !== undefined)
      return Date.now() - signalledAt > 50 ? process.exit(1) : undefined;
    signalledAt = Date.now();
    if (lifecycle.phase !== 'stopped')
      logger.log(`${signal}: draining. A second signal exits at once.`);
    // Ctrl+C comes from a person, and no balancer needs time to notice it.
    const delay = signal === 'SIGTERM' ? lifecycle.leave() : undefined;
    if (delay) void delay.then(exit);
    else exit();
  };
  const reload = (): void => void (lifecycle.phase === 'serving' && lifecycle.reload());
  const rejected = (error: unknown): void => {
    logStray('Unhandled rejection', error);
    report?.(error);
  };
  // Nobody knows what the exception left half done, so the process does not go on.
  const crashed = (error: unknown): void => {
    logStray('Uncaught exception', error);
    report?.(error);
    if (exitCode) return;
    exitCode = 1;
    lifecycle.breakdown = {
      reason: `an exception was not caught: ${messageOf(error)}`,
      call: Call.current(),
    };
    logger.warn('Draining, to exit after an uncaught exception.');
    exit();
  };

  const handlers: [EventEmitter, string, (given: never) => void][] = [
    [process, 'SIGTERM', stop],
    [process, 'SIGINT', stop],
    [process, 'SIGHUP', reload],
  ];
  if (serves)
    handlers.push(
      [process, 'unhandledRejection', rejected],
      [process, 'uncaughtException', crashed],
      // A log on a full disk loses lines, and nothing more.
      [process.stdout, 'error', () => undefined],
      [process.stderr, 'error', () => undefined],
    );
  for (const [emitter, event, handler] of handlers)
    emitter.prependListener(event, handler as () => void);
  return () =>
    handlers.forEach(([emitter, event, handler]) => emitter.off(event, handler as () => void));
}
