import { asNumbered } from '#common';
import { MAX_NESTING } from '#schema';

export type FormField = readonly [name: string, value: unknown];

/** A field, with the keys that are in its name's brackets. */
interface Leaf {
  readonly keys: readonly string[];
  readonly value: unknown;
}

const WITH_BRACKETS = /^[^[\]]+(\[[^[\]]*\])+$/;

/** `a[b][]` has the keys `a`, `b` and an empty one. A name whose brackets do not pair up is one key. */
export function keysOf(name: string): string[] {
  return WITH_BRACKETS.test(name) ? name.replaceAll(']', '').split('[') : [name];
}

/**
 * The fields of a form or a query as an object. A name that is repeated or ends in `[]` gives a list, and so do
 * keys that count from 0 with no gap. All other keys are kept. It throws where a value would be lost.
 */
export function nestFields(fields: readonly FormField[]): Record<string, unknown> {
  // The keys of a name that is far too deep would themselves fill the heap.
  if (fields.some(([name]) => name.split('[', MAX_NESTING + 2).length > MAX_NESTING + 1))
    throw tooDeep();
  return objectOf(
    fields.map(([name, value]) => ({ keys: keysOf(name), value })),
    0,
  );
}

function tooDeep(): Error {
  return new Error(`it has more than ${MAX_NESTING} levels of nesting`);
}

function objectOf(leaves: readonly Leaf[], depth: number): Record<string, unknown> {
  if (depth === MAX_NESTING) throw tooDeep();
  const groups = new Map<string, Leaf[]>();
  for (const leaf of leaves) {
    const key = leaf.keys[depth] ?? '';
    if (!groups.get(key)?.push(leaf)) groups.set(key, [leaf]);
  }
  return Object.fromEntries([...groups].map(([key, group]) => [key, valueOf(group, depth + 1)]));
}

/** The value of the fields whose first `depth` keys are the same. */
function valueOf(leaves: readonly Leaf[], depth: number): unknown {
  const unnumbered = leaves.find(({ keys }) => keys[depth] === '' && keys.length > depth + 1);
  if (unnumbered)
    throw new Error(
      `"${nameOf(unnumbered.keys)}" does not say which item it belongs to. Number the items, as in "${nameOf(unnumbered.keys.with(depth, '0'))}"`,
    );
  const keyed = leaves.filter(({ keys }) => keys[depth]);
  if (!keyed.length) {
    const values = leaves.map(({ value }) => value);
    return values.length === 1 && leaves[0]?.keys.length === depth ? values[0] : values;
  }
  // An empty value beside the keys is a form's hidden default, and says nothing.
  const whole = leaves.find(({ keys, value }) => !keys[depth] && value !== '');
  if (whole)
    throw new Error(
      `"${nameOf(whole.keys.slice(0, depth))}" is given both with keys in brackets and without. Send it in one way`,
    );
  const object = objectOf(keyed, depth);
  const isList = Object.keys(object).every((key, index) => key === String(index));
  return isList ? asNumbered(Object.values(object)) : object;
}

function nameOf(keys: readonly string[]): string {
  return keys.map((key, index) => (index ? `[${key}]` : key)).join('');
}
