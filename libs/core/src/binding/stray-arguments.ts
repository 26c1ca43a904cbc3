import { suggest } from '#common';
import { fieldsOf, inputNamesOf, type Issue, Misspellings, type SchemaMap } from '#schema';
import { invalidInput } from '../errors/failure.js';
import type { Args, ArgumentDescription } from '../registry/api-description.js';

/** Whether an API has a place for an argument that it does not list. */
type TakesUnlisted = (name: string) => boolean;

export function strayArgument(name: string, declared: readonly ArgumentDescription[]): Issue {
  const names = declared.map((argument) => argument.name);
  const all = names.map((each) => `"${each}"`).join(', ') || 'none';
  const advice = suggest(name, names) || ` It takes ${all}.`;
  return {
    type: 'extra_forbidden',
    loc: ['args', name],
    msg: `The API has no such argument.${advice}`,
  };
}

/** Gives a function that refuses a call by name which has an argument that the API would drop, or a misspelt field inside one. */
export function createStrayCheck(
  declared: readonly ArgumentDescription[],
  schemas: SchemaMap,
  takesUnlisted?: TakesUnlisted,
): (input: Readonly<Args>) => void {
  const byName = new Map(
    declared.flatMap((argument) =>
      inputNamesOf(argument.name, argument.schema).map((name) => [name, argument] as const),
    ),
  );
  const misspellings = new Misspellings(schemas);
  return (input) => {
    const given = fieldsOf(input);
    for (const name of Object.keys(given)) {
      const argument = byName.get(name);
      if (!argument && given[name] !== undefined && !takesUnlisted?.(name))
        throw invalidInput([strayArgument(name, declared)]);
      const found = misspellings.find(given[name], argument?.schema);
      if (found) throw invalidInput([{ ...found, loc: ['args', name, ...found.loc] }]);
    }
  };
}
