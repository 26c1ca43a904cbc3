import { MIMEType } from 'node:util';
import busboy from 'busboy';
import { decodeText } from '#common';
import { readFormFile } from '#schema';
import { checkFieldCount } from './check-field-count.js';
import { decodePartName } from './decode-part-name.js';
import { type FormField, nestFields } from './nest-fields.js';

interface Part {
  readonly name?: string;
  readonly filename?: string;
  readonly mimeType: string;
  /** Its `Content-Transfer-Encoding`. */
  readonly encoding: string;
  /** A field's text, or a file's chunks. A field in a charset that busboy does not know has neither. */
  readonly content?: string | Buffer[];
}

/** What busboy makes of bytes that are not UTF-8, and of those that Windows-1252 adds to Latin-1. */
const MAY_BE_GARBLED = /[\x80-\x9f\ufffd]/;

/** The fields of a multipart form, with brackets read as in a query. A file is a Buffer. */
export async function parseMultipart(
  bytes: Buffer,
  type: string,
): Promise<Record<string, unknown>> {
  // busboy skips or garbles what it cannot read, and does not say so. So its parts are held against the bytes.
  const sent = splitParts(bytes, type);
  const parts = await readParts(bytes, type);
  if (parts.length !== sent.length || parts.some(({ name }) => !name))
    throw new Error(
      'a part has no name that can be read, or holds the boundary. Each needs the header Content-Disposition: form-data; name="…"',
    );
  // A browser sends an empty file with no name for an input where none was chosen.
  const fields = parts.flatMap((part, index) =>
    !part.filename && Array.isArray(part.content) && !part.content.length
      ? []
      : fieldOf(part, sent[index] as Buffer),
  );
  return nestFields(await Promise.all(fields));
}

/** The bytes between each boundary and the next. */
function splitParts(bytes: Buffer, type: string): Buffer[] {
  const boundary = new MIMEType(type).params.get('boundary');
  if (!boundary) throw new Error('its Content-Type names no boundary');
  const delimiter = `\r\n--${boundary}`;
  const parts: Buffer[] = [];
  let start = bytes.indexOf(`--${boundary}`) === 0 ? 0 : bytes.indexOf(delimiter);
  for (let end; (end = bytes.indexOf(delimiter, start + 1)) >= 0; start = end)
    checkFieldCount(parts.push(bytes.subarray(start, end)));
  return parts;
}

function readParts(bytes: Buffer, type: string): Promise<Part[]> {
  return new Promise((resolve, reject) => {
    const parts: Part[] = [];
    busboy({
      headers: { 'content-type': type },
      defParamCharset: 'utf8',
      preservePath: true,
      limits: { fieldSize: Infinity },
    })
      .on('field', (name, content, info) => parts.push({ ...info, name, content }))
      .on('file', (name, stream, info) => {
        const content: Buffer[] = [];
        parts.push({ ...info, name, content });
        stream.on('data', (chunk: Buffer) => content.push(chunk)).on('error', reject);
      })
      .on('error', reject)
      .on('close', () => resolve(parts))
      .end(bytes);
  });
}

async function fieldOf(
  { name = '', filename = '', mimeType, encoding, content }: Part,
  sent: Buffer,
): Promise<FormField> {
  const isGarbled = (text: unknown): boolean =>
    typeof text === 'string' && MAY_BE_GARBLED.test(text) && !sent.includes(text);
  if (content === undefined || [name, filename, content].some(isGarbled))
    throw new Error(
      `the text of the part "${name}" cannot be decoded. Send it as UTF-8, or as a file with a filename`,
    );
  const isBase64 = encoding === 'base64';
  if (!isBase64 && /^(quoted-printable|x-)/.test(encoding))
    throw new Error(`the part "${name}" is ${encoding}. Send it with no Content-Transfer-Encoding`);
  if (typeof content === 'string')
    return [decodePartName(name), isBase64 ? decodeText(Buffer.from(content, 'base64')) : content];
  const chunks = isBase64 ? [Buffer.from(Buffer.concat(content).toString(), 'base64')] : content;
  const file = new File(chunks, decodePartName(filename), { type: mimeType });
  return [decodePartName(name), await readFormFile(file)];
}
