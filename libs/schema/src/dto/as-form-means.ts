import { singleOf } from '#common';
import { takesBlank } from '../choices-of.js';
import { keywordsOf } from '../rules/keywords-of.js';
import { type Field, itemOf } from '../shape.js';

/** A form repeats a field for a checkbox with a hidden default, and sends empty text for one that is not filled in. */
export function asFormMeans(field: Field, given: unknown): unknown {
  if (field.transforms.length || field.conditions.length) return given;
  const isSingle = !['array', 'any', 'schema', 'chosen'].includes(field.shape.kind);
  const value: unknown = isSingle && Array.isArray(given) ? singleOf(given) : given;
  return value === '' && refusesBlank(field) ? undefined : value;
}

function refusesBlank({ shape, rules }: Field): boolean {
  const item = itemOf(shape);
  if (item.kind === 'enum') return !item.values.includes('');
  return !['string', 'any', 'buffer'].includes(item.kind) || !takesBlank(keywordsOf(rules));
}
