import { sha256 } from '#common';

/** What the APIs of models take as the name of an argument. */
const VALID = /^[\w.-]{1,64}$/;

/** Gives each argument's own name by its name in a tool. A valid name stays as it is. */
export function argumentNamesOf(names: readonly string[]): Map<string, string> {
  const wanted = names.map((name) =>
    VALID.test(name) ? name : name.replace(/[^\w.-]+/g, '_').replace(/^_|_$/g, ''),
  );
  return new Map(
    names.map((name, index) => {
      const plain = wanted[index] ?? '';
      const isClear =
        VALID.test(plain) &&
        (plain === name || wanted.indexOf(plain) === wanted.lastIndexOf(plain));
      return [isClear ? plain : `${plain.slice(0, 55)}_${sha256(name).slice(0, 8)}`, name];
    }),
  );
}
