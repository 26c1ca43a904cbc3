import type { CallToolResult } from '@modelcontextprotocol/sdk/types.js';
import { isRecord } from '#common';
import { type Api, isAsyncIterable, type StreamEvent } from '#core';
import { wrapsResult } from './tools.js';

/** A tool has one result, so an endless stream must be cut somewhere. */
const MAX_EVENTS = 10_000;

/** How files begin. A call by name gives a file's bytes alone. */
const SIGNATURES: [RegExp, string][] = [
  [/^\x89PNG\r\n/, 'image/png'],
  [/^\xff\xd8\xff/, 'image/jpeg'],
  [/^GIF8[79]a/, 'image/gif'],
  [/^RIFF.{4}WEBP/s, 'image/webp'],
  [/^RIFF.{4}WAVE/s, 'audio/wav'],
  [/^%PDF-/, 'application/pdf'],
];

export function text(value: unknown): { type: 'text'; text: string } {
  return { type: 'text', text: typeof value === 'string' ? value : JSON.stringify(value) };
}

export async function presentResult(
  result: unknown,
  tool: string,
  { description, schemas }: Api,
  progress?: (count: number, message: string) => Promise<void>,
): Promise<CallToolResult> {
  if (Buffer.isBuffer(result)) return { content: [fileOf(result, tool)] };
  if (!isAsyncIterable(result))
    return {
      content: [text(result)],
      structuredContent: wrapsResult(description, schemas)
        ? { result }
        : isRecord(result)
          ? result
          : undefined,
    };

  const events: unknown[] = [];
  for await (const event of result as AsyncIterable<StreamEvent>) {
    const { content = event.data } = isRecord(event.data) ? event.data : {};
    await progress?.(events.length + 1, text(content).text);
    if (events.push(event) === MAX_EVENTS)
      return { content: [text(events), text(`The stream was cut after ${MAX_EVENTS} events.`)] };
  }
  return { content: [text(events)] };
}

function fileOf(bytes: Buffer, tool: string): CallToolResult['content'][number] {
  const start = bytes.toString('latin1', 0, 12);
  const [, mimeType = 'application/octet-stream'] =
    SIGNATURES.find(([signature]) => signature.test(start)) ?? [];
  const [kind, data] = [mimeType.split('/')[0], bytes.toString('base64')];
  return kind === 'image' || kind === 'audio'
    ? { type: kind, mimeType, data }
    : { type: 'resource', resource: { uri: `framex://${tool}`, mimeType, blob: data } };
}
