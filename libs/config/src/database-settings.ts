import { integer, refine, table, text, withDefault } from './schema/index.js';

/** An `@` past the host shows that a password has been cut in two, and its parts would then be logged. */
function isPostgresUrl(url: string): boolean {
  return (
    /^postgres(ql)?:\/\/([^\s/?#]*@)?[^\s@/?#]*(\/[^\s@?#]*)?(\?\w+=[^\s#]*)?$/i.test(url) &&
    // A socket's URL has no host, which `pg` allows.
    URL.canParse(url.replace('@/', '@socket/'))
  );
}

export const database = table({
  url: refine(
    text,
    'a URL such as "postgres://user:password@host:5432/name", with no quotes around it, and with any space, "/", "?" or "#" in the password percent-encoded',
    (url) => url === '' || isPostgresUrl(url),
  ),
  schema: withDefault(
    refine(text, 'up to 63 letters, digits, "-" and "_"', (name) => /^[\w-]{1,63}$/.test(name)),
    'framex',
  ),
  poolSize: withDefault(integer(1), 5),
});
