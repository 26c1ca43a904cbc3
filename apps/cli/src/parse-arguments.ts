import { BootError, isRecord, parseBoolean, parseNumber, suggest } from '#common';
import { foldKey } from '#config';
import type { Args, ArgumentDescription } from '#core';
import { schemaNameOf } from '#openapi';
import type { JsonSchema } from '#schema';

export function typeNameOf(schema: JsonSchema): string {
  if (Array.isArray(schema.enum)) return schema.enum.join('|');
  if (schema.type === 'array') return `${typeNameOf(schema.items ?? {})}[]`;
  const choices = Array.isArray(schema.anyOf)
    ? (schema.anyOf as JsonSchema[]).map(typeNameOf)
    : [schema.type ?? 'any'].flat();
  return schemaNameOf(schema.$ref) ?? choices.filter((name) => name !== 'null').join('|');
}

export function signatureOf({ name, required, schema }: ArgumentDescription): string {
  return `${name}${required ? '' : '?'}: ${typeNameOf(schema)}`;
}

/** Reads `--name value`, `--name=value`, `--flag` and `--no-flag`. A repeated flag makes a list. Bare words fill the positional arguments. */
export function parseArguments(
  words: readonly string[],
  declared: readonly ArgumentDescription[],
): Args {
  const find = (name: string): ArgumentDescription | undefined =>
    declared.find((each) => each.name === name) ??
    declared.find((each) => foldKey(each.name) === foldKey(name));
  const args = new Map<string, unknown>();
  const positionals = declared.filter(({ positional }) => positional);
  const bare: string[] = [];
  const rest = words.filter((word) => word !== '--');
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const [, name, inline] = /^--([^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    if (name === undefined) {
      bare.push(word);
      continue;
    }
    const negated = !find(name) && name.startsWith('no-') ? find(name.slice(3)) : undefined;
    const argument = negated ?? find(name);
    if (!argument)
      throw new BootError(
        `There is no argument --${name}.${
          suggest(
            name,
            declared.map((each) => each.name),
          ) || ' See --help.'
        }`,
      );

    const isFlag = typeNameOf(argument.schema) === 'boolean';
    const [next = '--'] = rest;
    // In `--force notes.txt`, the word is not the flag's.
    const takesNext =
      !next.startsWith('--') && !(isFlag && positionals.length && !/^(true|false)$/.test(next));
    const text = negated
      ? 'false'
      : (inline ?? (takesNext ? rest.shift() : isFlag ? 'true' : undefined));
    if (text === undefined) throw new BootError(`--${name} needs a value.`);
    assign(args, argument, text);
  }

  for (const argument of positionals.filter(({ name }) => !args.has(name)))
    for (const word of bare.splice(0, typeNameOf(argument.schema).endsWith('[]') ? bare.length : 1))
      assign(args, argument, word);
  if (bare.length)
    throw new BootError(
      positionals.length
        ? `"${bare[0]}" is one word too many. See --help.`
        : `"${bare[0]}" follows no flag. Write each argument as --name value.`,
    );
  return Object.fromEntries(args);
}

function assign(
  args: Map<string, unknown>,
  { name, schema, in: place }: ArgumentDescription,
  text: string,
): void {
  const type = typeNameOf(schema);
  if (type.endsWith('[]'))
    args.set(
      name,
      [
        args.get(name) ?? [],
        text.startsWith('[') ? json(name, text) : valueOf(name, text, type.slice(0, -2)),
      ].flat(),
    );
  else args.set(name, place === 'body' ? json(name, text) : valueOf(name, text, type));
}

/** What does not convert stays text, and validation says what is wrong with it. */
function valueOf(name: string, text: string, type: string): unknown {
  if (type === 'boolean') return parseBoolean(text) ?? text;
  if (type === 'number' || type === 'integer')
    return String(parseNumber(text)) === text ? Number(text) : text;
  return type !== 'string' && /^\s*[[{]/.test(text) ? json(name, text) : text;
}

function json(name: string, text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new BootError(
      `--${name} takes JSON, and what it got is not valid JSON. Put it in single quotes for the shell.`,
    );
  }
}

export function parseInput(text: string): Args {
  const value = text.trim() ? json('stdin', text.trim()) : undefined;
  if (isRecord(value)) return value;
  throw new BootError('--stdin takes a JSON object of arguments by name.');
}
