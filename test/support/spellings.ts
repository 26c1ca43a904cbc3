import fc from 'fast-check';

const encode = (character: string) => `%${character.charCodeAt(0).toString(16)}`;

const CHANGES: ((character: string) => string)[] = [
  (character) => character.toUpperCase(),
  encode,
  (character) => encode(character).toUpperCase(),
  (character) => encode(character).replace('%', '%25'),
];
const SLASHES = [
  '//',
  '/./',
  '/x/../',
  '/%2e/',
  '/x/%2E%2e/',
  '/x/..%2f',
  '/x/..;/',
  '%2f',
  '%5c',
  '\\',
  ';a=1/',
  '/../',
  '/x//../',
];
const ENDINGS = [
  '',
  '',
  '',
  '',
  '/',
  '//',
  '/.',
  '/x/..',
  ';a',
  '?a=/b',
  '#x',
  '\\#',
  '%20',
  '%00',
  '/..%2fopen',
  '/../basement',
];

/** Ways to write these paths that some server reads as the same, or nearly. */
export function spellingsOf(...paths: string[]) {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 3 });
  return fc
    .tuple(
      fc.constantFrom(...paths),
      edits,
      fc.constantFrom(...ENDINGS),
      fc.constantFrom('', '', '', 'http://127.0.0.1'),
    )
    .map(([path, chosen, ending, origin]) => {
      const parts = [...path];
      for (const [position, kind] of chosen) {
        const index = 1 + (position % (parts.length - 1));
        parts[index] =
          path[index] === '/'
            ? SLASHES[kind % SLASHES.length]
            : CHANGES[kind % CHANGES.length](path[index]);
      }
      return origin + parts.join('') + ending;
    });
}

/** As a lenient server would route it. */
export const routed = (url: string) =>
  new URL(
    decodeURIComponent(decodeURIComponent(url.split('?')[0]))
      .replace(/;[^/]*/g, '')
      .replace(/[/\\]+/g, '/'),
    'http://a',
  ).pathname
    .toLowerCase()
    .replace(/\/$/, '');
