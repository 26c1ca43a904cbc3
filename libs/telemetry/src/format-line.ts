import { inspect, styleText } from 'node:util';
import { escapeStack, escapeText } from './escape-text.js';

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

interface LineStyle {
  readonly simple: boolean;
  readonly colours: boolean;
  readonly replica?: string;
}

const clock = { second: 0, text: '' };

function timeOfDay(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== clock.second)
    Object.assign(clock, { second, text: new Date(second * 1000).toTimeString().slice(0, 8) });
  return clock.text;
}

const unpainted = (_: unknown, text: string): string => text;

/** An entry as people read it. */
export function formatLine(
  { level, message, context, stack, requestId, traceId, fields }: LogEntry,
  { simple, colours, replica }: LineStyle,
): string {
  const paint = colours ? styleText : unpainted;
  const time = simple ? timeOfDay() : `${new Date().toISOString()} ${process.pid}`;
  const source =
    replica && context && replica !== context ? `${replica} ${context}` : (replica ?? context);
  let ids = '';
  if (fields && context !== 'HTTP')
    for (const [key, value] of Object.entries(fields))
      ids += escapeText(` ${key}=${inspect(value, { breakLength: Infinity })}`);
  if (requestId) ids += ` request=${requestId}`;
  if (traceId && !simple) ids += ` trace=${traceId}`;

  const head = `${paint('gray', time)} ${paint(COLOURS[level], level.toUpperCase().padEnd(5))}${source ? ` ${paint('cyan', `[${escapeText(source)}]`)}` : ''}`;
  const line = `${head} ${message === stack ? escapeStack(message) : escapeText(message)}${ids && paint('gray', ids)}\n`;
  return stack && stack !== message ? `${line}  ${escapeStack(stack)}\n` : line;
}
