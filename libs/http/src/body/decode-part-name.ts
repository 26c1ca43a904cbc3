/**
 * The name of a multipart form's field or file, without its client's escapes. Browsers escape quotes and line ends,
 * and .NET writes a name that is not ASCII in base64.
 */
export function decodePartName(name: string): string {
  const base64 = /^=\?utf-8\?B\?([\w+/=]*)\?=$/i.exec(name)?.[1];
  return base64 === undefined
    ? name.replace(/%(0A|0D|22)/g, decodeURIComponent)
    : Buffer.from(base64, 'base64').toString();
}
