import { createRequire } from 'node:module';
import { inspect, styleText } from 'node:util';
import type { LoggerService } from '@nestjs/common';
import type { pino as Pino } from 'pino';
import { type FramexSettings, isRecord } from '#config';
import { Call } from '#core';
import { escapeStack, escapeText } from './escape-text.js';
import { RETHROWN, WIRING } from './internals/nest-log-contexts.js';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'silent'] as const;
const COLOURS = {
  trace: 'gray',
  debug: 'gray',
  info: 'green',
  warn: 'yellow',
  error: 'red',
} as const;
export interface LogEntry {
  readonly level: keyof typeof COLOURS;
  readonly message: string;
  readonly context?: string;
  readonly stack?: string;
  readonly requestId?: string;
  readonly traceId?: string;
  readonly fields?: Record<string, unknown>;
}

/** Nest's logger for an app from `FramexFactory`: lines for people, or JSON, with the request id. */
export class FramexLogger implements LoggerService {
  /** Others who want each entry that passes the filters. */
  readonly sinks: ((entry: LogEntry) => void)[] = [];
  private settings?: FramexSettings['log'];
  private replica?: string;
  private json?: ReturnType<typeof Pino>;
  /** What was logged before the settings were known. */
  private readonly early: LogEntry[] = [];

  constructor(private readonly output: NodeJS.WriteStream) {}

  configure(settings: FramexSettings['log'], replica?: string): void {
    this.settings = settings;
    this.replica = replica;
    if (settings.json) {
      const { pino } = createRequire(import.meta.url)('pino') as { pino: typeof Pino };
      const formatters = { level: (level: string) => ({ level }) };
      this.json = pino(
        { level: 'trace', formatters, timestamp: pino.stdTimeFunctions.isoTime },
        this.output,
      );
    }
    for (const entry of this.early.splice(0)) this.write(entry, settings);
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
    const call = Call.current();
    const entry = {
      level,
      context,
      stack,
      fields,
      message: typeof text === 'string' ? text : words.join(' '),
      requestId: call?.trace.requestId,
      traceId: call?.traceId,
    };
    if (this.settings) this.write(entry, this.settings);
    else this.early.push(entry);
  }

  private write(
    entry: LogEntry,
    { level: threshold, simpleLog, ignoredContains }: FramexSettings['log'],
  ): void {
    const { level, message, context, stack, requestId, traceId, fields } = entry;
    if (
      LEVELS.indexOf(level) < LEVELS.indexOf(threshold) ||
      (simpleLog && level === 'info' && WIRING.has(context ?? ''))
    )
      return;
    if (level !== 'error' && ignoredContains.some((text) => message.includes(text))) return;
    for (const sink of this.sinks) sink(entry);
    if (this.json)
      return this.json[level](
        { ...fields, context, replica: this.replica, requestId, traceId, stack },
        message,
      );

    const paint = (colour: Parameters<typeof styleText>[0], text: string): string =>
      this.output.isTTY && !process.env.NO_COLOR ? styleText(colour, text) : text;
    const time = simpleLog
      ? new Date().toTimeString().slice(0, 8)
      : `${new Date().toISOString()} ${process.pid}`;
    const source = [...new Set([this.replica, context].filter(Boolean))].join(' ');
    const extra =
      context === 'HTTP'
        ? []
        : Object.entries(fields ?? {}).map(
            ([key, value]) => `${key}=${inspect(value, { breakLength: Infinity })}`,
          );
    const ids = [
      ...extra,
      requestId && `request=${requestId}`,
      !simpleLog && traceId && `trace=${traceId}`,
    ]
      .filter(Boolean)
      .join(' ');
    const line = [
      paint('gray', time),
      paint(COLOURS[level], level.toUpperCase().padEnd(5)),
      source && paint('cyan', `[${escapeText(source)}]`),
      message === stack ? escapeStack(message) : escapeText(message),
      ids && paint('gray', escapeText(ids)),
    ];
    this.output.write(
      `${line.filter(Boolean).join(' ')}\n${stack && stack !== message ? `  ${escapeStack(stack)}\n` : ''}`,
    );
  }
}
