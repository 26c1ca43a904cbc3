import { createRequire } from 'node:module';
import { inspect } from 'node:util';
import type { LoggerService } from '@nestjs/common';
import type { pino as Pino } from 'pino';
import { isRecord } from '#common';
import { type FramexSettings } from '#config';
import { Call } from '#core';
import { formatLine, type LogEntry } from './format-line.js';
import { RETHROWN, WIRING } from './internals/nest-log-contexts.js';
import { LineBuffer } from './line-buffer.js';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'silent'] as const;

/** Nest's logger for an app from `FramexFactory`: lines for people, or JSON, with the request id. */
export class FramexLogger implements LoggerService {
  /** Others who want each entry that passes the filters. */
  readonly sinks: ((entry: LogEntry) => void)[] = [];
  private settings?: FramexSettings['log'];
  private replica?: string;
  private json?: ReturnType<typeof Pino>;
  /** What was logged before the settings were known. */
  private readonly early: LogEntry[] = [];

  private readonly lines: LineBuffer;
  private readonly colours: boolean;

  constructor(output: NodeJS.WriteStream) {
    this.lines = new LineBuffer(output);
    this.colours = output.isTTY && !process.env.NO_COLOR;
  }

  configure(settings: FramexSettings['log'], replica?: string): void {
    this.settings = settings;
    this.replica = replica;
    if (settings.json && !this.json) {
      const { pino } = createRequire(import.meta.url)('pino') as { pino: typeof Pino };
      const formatters = { level: (level: string) => ({ level }) };
      this.json = pino(
        { level: 'trace', formatters, timestamp: pino.stdTimeFunctions.isoTime },
        this.lines,
      );
    }
    for (const entry of this.early.splice(0)) this.write(entry, settings);
  }

  /** For a boot that fails before its settings are known. */
  flushEarly(): void {
    for (const entry of this.early.splice(0))
      this.write(entry, { level: 'info', simpleLog: true, ignoredContains: [] });
  }

  verbose(message: unknown, ...rest: unknown[]): void {
    this.add('trace', message, rest);
  }

  debug(message: unknown, ...rest: unknown[]): void {
    this.add('debug', message, rest);
  }

  log(message: unknown, ...rest: unknown[]): void {
    this.add('info', message, rest);
  }

  warn(message: unknown, ...rest: unknown[]): void {
    this.add('warn', message, rest);
  }

  error(message: unknown, ...rest: unknown[]): void {
    this.add('error', message, rest);
  }

  fatal(message: unknown, ...rest: unknown[]): void {
    this.add('error', message, rest);
  }

  /** Nest passes the context last, and for an error its stack before that. */
  private add(level: LogEntry['level'], given: unknown, rest: unknown[]): void {
    const context = typeof rest.at(-1) === 'string' ? (rest.pop() as string) : undefined;
    if (level === 'error' && RETHROWN.has(context ?? '')) return;
    if (typeof given === 'string' && level !== 'error' && !rest.length)
      return this.record(level, given, context);
    const parts = [given, ...rest].filter((part) => part !== undefined);
    const stack = parts
      .map((part) => (part instanceof Error ? part.stack : level === 'error' && part))
      .find((part) => typeof part === 'string' && /\n\s+at /.test(part)) as string | undefined;
    const { message: text, ...fields } =
      isRecord(given) && typeof given.message === 'string' ? given : { message: undefined };
    const words = parts
      .filter((part, index) => index === 0 || part !== stack)
      .map((part) =>
        part instanceof Error
          ? part.message
          : typeof part === 'string'
            ? part
            : inspect(part, { breakLength: Infinity }),
      );
    this.record(level, typeof text === 'string' ? text : words.join(' '), context, stack, fields);
  }

  private record(
    level: LogEntry['level'],
    message: string,
    context?: string,
    stack?: string,
    fields?: LogEntry['fields'],
  ): void {
    const { settings } = this;
    const call = Call.current();
    // A trace id is made when it is first read, and a simple line has none.
    const traceId = settings?.simpleLog && !settings.json ? undefined : call?.trace.traceId;
    const entry = {
      level,
      context,
      stack,
      fields,
      message,
      requestId: call?.trace.requestId,
      traceId,
    };
    if (settings) this.write(entry, settings);
    else this.early.push(entry);
  }

  private write(
    entry: LogEntry,
    {
      level: threshold,
      simpleLog,
      ignoredContains,
    }: Pick<FramexSettings['log'], 'level' | 'simpleLog' | 'ignoredContains'>,
  ): void {
    const { level, message, context, stack, requestId, traceId, fields } = entry;
    if (
      LEVELS.indexOf(level) < LEVELS.indexOf(threshold) ||
      (simpleLog && level === 'info' && WIRING.has(context ?? ''))
    )
      return;
    if (level !== 'error' && ignoredContains.some((text) => message.includes(text))) return;
    for (const sink of this.sinks) sink(entry);
    this.lines.patient = context === 'HTTP';
    if (this.json)
      return this.json[level](
        { ...fields, context, replica: this.replica, requestId, traceId, stack },
        message,
      );

    this.lines.write(
      formatLine(entry, { simple: simpleLog, replica: this.replica, colours: this.colours }),
    );
  }
}
