import type { CallToolResult, JsonSchemaValidator, Tool } from '@modelcontextprotocol/server';
import { AjvJsonSchemaValidator } from '@modelcontextprotocol/server/validators/ajv';
import { isRecord } from '#common';
import { type Api, isAsyncIterable, type StreamEvent } from '#core';
import { structuredResultOf } from './structured-result.js';

/** A tool has one result, so an endless stream must be cut somewhere. */
const MAX_EVENTS = 10_000;

/** How the files begin that a model can take. A call by name gives a file's bytes alone. */
const SIGNATURES: [RegExp, string][] = [
  [/^\x89PNG\r\n/, 'image/png'],
  [/^\xff\xd8\xff/, 'image/jpeg'],
  [/^GIF8[79]a/, 'image/gif'],
  [/^RIFF.{4}WEBP/s, 'image/webp'],
  [/^RIFF.{4}WAVE/s, 'audio/wav'],
  [/^%PDF-/, 'application/pdf'],
];

const validators = new WeakMap<object, JsonSchemaValidator<unknown>>();

export function text(value: unknown): { type: 'text'; text: string } {
  return { type: 'text', text: typeof value === 'string' ? value : JSON.stringify(value) };
}

export async function presentResult(
  result: unknown,
  { tool, api }: { tool: Tool; api: Api },
  progress?: (count: number, message: string) => Promise<void>,
): Promise<CallToolResult> {
  if (!isAsyncIterable(result)) {
    const isFile = Buffer.isBuffer(result) || result instanceof Blob;
    const content = [isFile ? await fileOf(result, tool.name) : text(result)];
    // As JSON, in which a Buffer is an object.
    const plain: unknown = isFile ? null : JSON.parse(JSON.stringify(result));
    return conclude(content, structuredResultOf(plain, api, tool.outputSchema), tool);
  }

  const events: unknown[] = [];
  for await (const event of result as AsyncIterable<StreamEvent>) {
    const { content = event.data } = isRecord(event.data) ? event.data : {};
    await progress?.(events.length + 1, text(content).text);
    if (events.push(event) === MAX_EVENTS) break;
  }
  const cut =
    events.length === MAX_EVENTS ? [text(`The stream was cut after ${MAX_EVENTS} events.`)] : [];
  const structured = tool.outputSchema && structuredResultOf(events, api, tool.outputSchema);
  return conclude([text(events), ...cut], structured, tool);
}

function conclude(
  content: CallToolResult['content'],
  structuredContent: Record<string, unknown> | undefined,
  { outputSchema }: Tool,
): CallToolResult {
  const misfit = outputSchema && misfitOf(structuredContent, outputSchema);
  if (!misfit) return { content, structuredContent };
  const note = `The call succeeded, but its result does not fit the tool's schema: ${misfit}`;
  return { isError: true, content: [...content, text(note)] };
}

/** Why a client would throw at a structured result, if it would. Only a hook, an interceptor or a mock can cause that. */
function misfitOf(structured: unknown, schema: object): string | undefined {
  const validate = validators.get(schema) ?? new AjvJsonSchemaValidator().getValidator(schema);
  validators.set(schema, validate);
  return validate(structured).errorMessage;
}

async function fileOf(
  file: Buffer | Blob,
  tool: string,
): Promise<CallToolResult['content'][number]> {
  const bytes = file instanceof Blob ? Buffer.from(await file.arrayBuffer()) : file;
  const declared = file instanceof Blob && /^[\w.+-]+\/[\w.+-]+/.exec(file.type)?.[0];
  const start = bytes.toString('latin1', 0, 12);
  const [, known] = SIGNATURES.find(([signature]) => signature.test(start)) ?? [];
  const mimeType = known ?? (declared || 'application/octet-stream');
  const [kind, data] = [known?.split('/')[0], bytes.toString('base64')];
  return kind === 'image' || kind === 'audio'
    ? { type: kind, mimeType, data }
    : { type: 'resource', resource: { uri: `framex://${tool}`, mimeType, blob: data } };
}
