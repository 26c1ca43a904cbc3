import { type Changes, changesOf, sha256 } from '#common';
import { type JsonSchema, partsOf, undeclaredIn } from '#schema';
import type { Api } from '../registry/api.js';
import type { Args } from '../registry/api-description.js';
import { schemaOfInput } from './arguments-to-send.js';

/** What one version of an API has made of some arguments, as plain data, for another version to compare itself with. */
export interface Acceptance {
  /** A digest of the arguments' schemas. */
  readonly declaration: string;
  /** By the schemas. A transform may rename or rearrange fields, so the bound value does not show which it has lost. */
  readonly undeclared?: Changes;
  /** By the bound value. */
  readonly changes?: Changes;
}

const declared = new WeakMap<Api, { schema: JsonSchema; digest: string }>();

export function acceptanceOf(api: Api, args: Args, bound: Args): Acceptance {
  const { schema, digest } = declarationOf(api);
  return {
    declaration: digest,
    undeclared: undeclaredIn(args, [schema], api.schemas),
    changes: changesOf(args, bound),
  };
}

export function declarationOf(api: Api): { schema: JsonSchema; digest: string } {
  let found = declared.get(api);
  if (found) return found;
  const [schema, seen] = [schemaOfInput(api.description), new Set<string>()];
  const required = api.description.args.map((argument) => argument.required);
  // Each schema that it refers to is written once, in the place of the reference.
  const text = JSON.stringify([schema, required], (key, $ref: unknown) =>
    key === '$ref' && typeof $ref === 'string' && !seen.has($ref) && seen.add($ref)
      ? partsOf([{ $ref }], api.schemas)
      : $ref,
  );
  declared.set(api, (found = { schema, digest: sha256(text).slice(0, 16) }));
  return found;
}
