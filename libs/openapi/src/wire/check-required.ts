import { type ApiDescription, type Args, invalidInput } from '#core';
import { toPlainInput } from '#schema';
import { formFor } from './encode-body.js';

/** Binding for an API that runs elsewhere: what is missing is known here, and the rest is checked there. */
export function checkRequired({ args, route }: ApiDescription, input: Readonly<Args>): Args {
  // JSON would turn NaN into null, which counts as left out and so would get the default.
  const given = Object.entries(input).map(([name, value]) => [
    name,
    typeof value === 'number' && !Number.isFinite(value) ? String(value) : value,
  ]);
  const plain = toPlainInput(Object.fromEntries(given), 'request') as Args;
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
  throw invalidInput(
    missing.map(({ name, in: place }) => ({
      type: 'missing',
      loc: place === 'body' ? [place] : [place, name],
      msg: 'Field required',
    })),
  );
}
