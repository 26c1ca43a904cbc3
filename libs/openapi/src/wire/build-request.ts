import {
  type ApiDescription,
  type Args,
  type ArgumentDescription,
  fillTemplate,
  parametersOf,
  routedPath,
} from '#core';
import { encodeBody } from './encode-body.js';
import { pairsOf, percentEncode, refuse, segmentOf } from './spell-argument.js';

/** What RFC 6265 lets a cookie's value hold. */
const COOKIE_OCTETS = /^[!#-+\--:<-[\]-~]*$/;

export interface OutgoingRequest {
  readonly method: string;
  readonly path: string;
  /** With its `?`, or empty. */
  readonly query: string;
  readonly headers: Record<string, string | string[]>;
  readonly body?: Buffer;
}

/** Places plain arguments in an HTTP request, as an API's description says. */
export async function buildRequest(
  { route, args: declared }: ApiDescription,
  args: Args,
): Promise<OutgoingRequest> {
  const at = (place: string): ArgumentDescription[] =>
    declared.filter(
      (argument) =>
        argument.in === place && Object.hasOwn(args, argument.name) && args[argument.name] !== null,
    );

  const template = routedPath(route?.path ?? '');
  const last = route?.wildcard ? parametersOf(template).at(-1) : undefined;
  const path = fillTemplate(
    template.replace(/\{[^}]*\}|[^!-~]+/gu, (part) =>
      part.startsWith('{') ? part : percentEncode(part),
    ),
    (name) => {
      const argument = at('path').find((each) => (each.key ?? each.name) === name);
      const text = argument ? segmentOf(argument, args[argument.name]) : '';
      if (name === last)
        return argument ? text.replaceAll('%2F', '/') : (/\*+$/.exec(route?.path ?? '')?.[0] ?? '');
      return /^\.{0,2}$/.test(text)
        ? refuse({ name, in: 'path' }, 'path_segment', 'Input should be one path segment')
        : text;
    },
  );
  const query = at('query')
    .flatMap((argument) => pairsOf(argument, args[argument.name]))
    .map((pair) => pair.map(percentEncode).join('='))
    .join('&');

  const headers: OutgoingRequest['headers'] = {};
  for (const argument of at('header')) {
    const lines = pairsOf(argument, args[argument.name]).map(([, text]) => text);
    if (lines.some((text) => !/^[\t -~]*$/.test(text) || text !== text.trim()))
      refuse(
        argument,
        'header_value',
        'Input should be one line of ASCII text, with no space at its ends',
      );
    if (lines.length)
      headers[(argument.key ?? argument.name).toLowerCase()] = argument.spelling?.fastApi
        ? lines
        : lines.join(',');
  }
  if (at('cookie').length)
    headers.cookie = at('cookie')
      .flatMap((argument) =>
        pairsOf(argument, args[argument.name]).map(
          ([name, text]) =>
            `${/^[!-:<>-~]+$/.test(name) ? name : percentEncode(name)}=${cookieOf(argument, text)}`,
        ),
      )
      .join('; ');

  const content = await encodeBody(route, declared, args);
  if (content)
    Object.assign(headers, {
      'content-type': content.type,
      'content-length': String(content.body.length),
    });
  return {
    method: route?.methods[0] ?? 'GET',
    path,
    query: query && `?${query}`,
    headers,
    body: content?.body,
  };
}

/** Not every server undoes percent-escapes in a cookie. Python reads octal ones, within quotes. */
function cookieOf(argument: ArgumentDescription, text: string): string {
  if (COOKIE_OCTETS.test(text)) return text;
  if (!argument.spelling?.fastApi) return percentEncode(text);
  const escape = (character: string): string => {
    const code = character.codePointAt(0) ?? 0;
    return code > 255
      ? refuse(argument, 'cookie_value', 'Input should be Latin-1 text')
      : `\\${code.toString(8).padStart(3, '0')}`;
  };
  return `"${text.replace(/[^\w.~-]/gu, escape)}"`;
}
