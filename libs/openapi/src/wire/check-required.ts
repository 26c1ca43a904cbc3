import { type ApiDescription, type Args, invalidInput, strayArgument } from '#core';
import { formFor, takesUnlisted } from './encode-body.js';

/** Binding for an API that runs elsewhere: what is missing is known here, and the rest is checked there. */
export function checkRequired({ args, route }: ApiDescription, plain: Args): Args {
  // A form's fields may also come together, as `model`.
  const form = Object(plain.model) as Args;
  const declared = formFor(route, args, plain) ?? args;
  const missing = declared.filter(
    ({ name, required, in: place }) =>
      required &&
      !Object.hasOwn(plain, name) &&
      !((place === 'form' || place === 'file') && Object.hasOwn(form, name)),
  );
  if (!missing.length) return plain;
  // What is missing may be there under a misspelt name.
  const stray = Object.keys(plain).filter(
    (name) => !takesUnlisted(route, name) && !args.some((argument) => argument.name === name),
  );
  throw invalidInput([
    ...stray.map((name) => strayArgument(name, args)),
    ...missing.map(({ name, in: place }) => ({
      type: 'missing',
      loc: place === 'body' ? [place] : [place, name],
      msg: 'Field required',
    })),
  ]);
}
