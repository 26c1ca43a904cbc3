import qs from 'qs';
import { readFormFile } from '#schema';

/** As for a URL-encoded form. */
const MAX_FIELDS = 1000;

/** The fields of a multipart form, with brackets read as in a query. A file is a Buffer. */
export async function parseMultipart(
  bytes: Buffer,
  type: string,
): Promise<Record<string, unknown>> {
  const form = [...(await new Response(bytes, { headers: { 'content-type': type } }).formData())];
  if (form.length > MAX_FIELDS) throw new Error(`it has more than ${MAX_FIELDS} fields`);
  const values = new Map<string, unknown[]>();
  for (const [name, value] of form) {
    // A browser sends an empty file with no name for an input where none was chosen.
    if (typeof value !== 'string' && !value.name && !value.size) continue;
    const content = typeof value === 'string' ? value : await readFormFile(value);
    values.set(name, [...(values.get(name) ?? []), content]);
  }
  const fields = [...values].map(([name, all]) => [name, all.length > 1 ? all : all[0]]);
  return qs.parse(Object.fromEntries(fields) as Record<string, string>, {
    arrayLimit: MAX_FIELDS,
    depth: 32,
    plainObjects: true,
  });
}
