import { isDeepStrictEqual } from 'node:util';
import { type JsonSchema, toPlainInput, withExcludedIfDeclared, withUntypedCopied } from '#schema';
import { blameInput, failure } from '../errors/failure.js';
import type { Api } from '../registry/api.js';
import type { ApiDescription, Args } from '../registry/api-description.js';

type Receiver = Pick<Api, 'description' | 'schemas' | 'untyped'>;

/**
 * A plain copy of input that is about to become JSON, less the `@Exclude` fields for which the API has no place. Only the sender can
 * tell those, since it alone has the instances. `api` is absent if nothing offers it yet.
 */
export function argumentsToSend(input: object, api?: Receiver): Args {
  try {
    return toPlainInput(withoutHidden(input, api), 'request') as Args;
  } catch (error) {
    throw blameInput(error);
  }
}

function withoutHidden(input: object, api: Receiver | undefined): unknown {
  if (api)
    return api.description.upstream === undefined
      ? withUntypedCopied(input, api.untyped)
      : withExcludedIfDeclared(input, schemaOfInput(api.description), api.schemas);

  const whole = toPlainInput(input, 'request');
  if (isDeepStrictEqual(whole, toPlainInput(withExcludedIfDeclared(input, {}, {}), 'request')))
    return whole;
  throw failure(
    'API_UNAVAILABLE',
    'Nothing offers the API yet, so it is not known whether it may get the fields that the class of an argument hides. Give plain data, as in { model: { ...model } } to send them all.',
  );
}

/** A form's fields may come one by one, or together as `model`. */
export function schemaOfInput({ args, route }: ApiDescription): JsonSchema {
  const all = [...args, ...(route?.form ?? [])];
  const objectOf = (fields: typeof all): JsonSchema => ({
    allOf: fields.map(({ name, schema }) => ({ properties: { [name]: schema } })),
  });
  const form = objectOf(all.filter(({ in: place }) => place === 'form' || place === 'file'));
  return { ...objectOf(all), properties: { model: form } };
}
