import { unescape } from 'node:querystring';

const PLAIN = /^(\/[\w~-][\w.~-]*)+$/;

/** Decodes until nothing changes, as a chain of servers might. */
export function decodeFully(text: string): string {
  let decoded = text;
  for (let round = 0; round < 4 && decoded.includes('%'); round++) decoded = unescape(decoded);
  return decoded;
}

/** Decodes only what cannot be sent any other way, such as `é` or a space. */
export function literalSegments(path: string): string[] {
  return (
    path.includes('%') ? path.replace(/(%(20|[89a-f][\da-f]))+/gi, (run) => unescape(run)) : path
  )
    .split('/')
    .slice(1);
}

/**
 * The segments that some router, ours or an upstream's, might see in a path. Servers differ in
 * whether they decode, merge slashes, resolve dots and drop `;parameters`, so this gives each mix.
 */
export function readingsOf(path: string): string[][] {
  const literal = literalSegments(path);
  if (PLAIN.test(path)) return [literal];

  const raw = path.split('/').slice(1);
  const decoded = [unescape(path), decodeFully(path)].flatMap((text) => [
    text.split('/').slice(1),
    text
      .replace(/[?#\0].*/s, '')
      .split('/')
      .slice(1),
    text
      .split(/[/\\]/)
      .slice(1)
      .map((part) => part.replace(/[;?#\0].*/s, '').trim()),
  ]);
  const readings = [literal, raw.map((part) => unescape(part)), ...decoded].flatMap((segments) => {
    const merged = segments.filter((part, index) => part !== '' || index === segments.length - 1);
    return [segments, merged, resolveDots(segments), resolveDots(merged)].flatMap((each) => [
      each,
      each.filter(Boolean),
    ]);
  });
  return [
    ...new Map(
      readings.map((segments) => [JSON.stringify(segments), segments.length ? segments : ['']]),
    ).values(),
  ];
}

function resolveDots(segments: string[]): string[] {
  const resolved: string[] = [];
  for (const segment of segments) {
    if (segment === '..') resolved.pop();
    else if (segment !== '.') resolved.push(segment);
  }
  return resolved;
}
