import type { ServerResponse } from 'node:http';

export const JSON_TYPE = 'application/json; charset=utf-8';

const clock = { second: 0, text: '' };

/** Local time, as in `2026-01-01 12:00:00`. */
export function timestamp(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== clock.second)
    Object.assign(clock, { second, text: formatTime(new Date(second * 1000)) });
  return clock.text;
}

function formatTime(now: Date): string {
  const two = (value: number): string => (value < 10 ? `0${value}` : `${value}`);
  return `${now.getFullYear()}-${two(now.getMonth() + 1)}-${two(now.getDate())} ${two(now.getHours())}:${two(now.getMinutes())}:${two(now.getSeconds())}`;
}

export function successEnvelope(status: number, dataJson: string): string {
  return `{"status":${status},"message":"success","timestamp":"${timestamp()}","data":${dataJson}}`;
}

/** One `writeHead` and one `end`, with none of the sniffing and hashing of Express's `send`. */
export function sendBody(
  response: ServerResponse,
  status: number,
  type: string,
  body: string | Buffer,
): void {
  response.writeHead(status, { 'Content-Type': type, 'Content-Length': Buffer.byteLength(body) });
  response.end(body);
}
