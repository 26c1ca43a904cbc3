import { PATCHES } from '../patches.js';
import type { Field } from '../shape.js';

export type Values = Record<string | symbol, unknown>;

/** What input gives for a field. */
export function read(input: Values, { name, alias }: Field): unknown {
  if (Object.hasOwn(input, name)) return input[name];
  return alias !== undefined && Object.hasOwn(input, alias) ? input[alias] : undefined;
}

/** The same for a copy that hooks have changed, which goes by property. */
export function readPatched(input: Values, field: Field): unknown {
  if (Object.hasOwn(input, field.property)) return input[field.property];
  // A hook's copy has no accessors.
  return (
    read(input, field) ??
    (field.accessor ? (input[PATCHES] as Values | undefined)?.[field.property] : undefined)
  );
}
