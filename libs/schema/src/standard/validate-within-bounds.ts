import { branchesOf, codeOfIssue, isCustomIssue } from '../internals/schema-libraries.js';
import { MAX_ISSUES } from '../issue.js';
import {
  keysOf,
  type SchemaIssue,
  type SchemaResult,
  type StandardSchema,
} from './standard-schema.js';

// A schema lists every fault, and those of one large body can fill the heap. No library can be told to
// stop at a hundred, so a large value is first shown to its schema in slices.

/** The most values in a slice. A value that is no larger is validated once, whole. */
const SLICE = 20_000;
/** So many of a container's first entries go along with each slice: tags, settings, a tuple's head. */
const CONTEXT = 32;
/** A function of the user's may miss what is in another slice, so it takes this many of its faults to refuse. */
const MAX_CUSTOM = 100_000;

type Key = string | number;

interface Slice {
  readonly value: unknown;
  /** Where a place in the slice is in the whole, if it lies in a part that is complete. */
  readonly locate: (path: Key[]) => Key[] | undefined;
}

export function validateWithinBounds(
  schema: StandardSchema,
  value: unknown,
): SchemaResult | Promise<SchemaResult> {
  const validate: StandardSchema['~standard']['validate'] = (each) =>
    schema['~standard'].validate(each);
  if (weigh(value, SLICE) <= SLICE) return validate(value);

  const slices = slicesOf(value as object);
  const [certain, custom]: [SchemaIssue[], SchemaIssue[]] = [[], []];
  let customCount = 0;
  const note = ({ issues = [] }: SchemaResult, { locate }: Slice): void => {
    for (const issue of withinSlice(issues, [], locate)) {
      const list = isCustomIssue(issue) ? custom : certain;
      if (list === custom) customCount++;
      if (list.length < MAX_ISSUES) list.push(issue);
    }
  };
  const proceed = (): SchemaResult | Promise<SchemaResult> => {
    while (certain.length < MAX_ISSUES && customCount < MAX_CUSTOM) {
      const step = slices.next();
      if (step.done) return validate(value);
      const result = attempt(() => validate(step.value.value));
      if ('then' in result) return result.then((ready) => (note(ready, step.value), proceed()));
      note(result, step.value);
    }
    const caveat = {
      message: 'Input is too large to be checked whole, and its parts fail their refinements',
      code: 'too_large_to_check',
    };
    return { issues: certain.length < MAX_ISSUES ? [caveat, ...certain, ...custom] : certain };
  };
  return proceed();
}

/** A refinement may trip over what a slice lacks. That says nothing of the whole. */
function attempt(
  validate: () => SchemaResult | Promise<SchemaResult>,
): SchemaResult | Promise<SchemaResult> {
  try {
    const result = validate();
    return 'then' in result ? result.then(undefined, () => ({})) : result;
  } catch {
    return {};
  }
}

/** The faults that slicing cannot have caused, at their places in the whole. */
function withinSlice(
  issues: readonly SchemaIssue[],
  base: Key[],
  locate: Slice['locate'],
): SchemaIssue[] {
  return Array.from(issues).flatMap((issue) => {
    const inSlice = [...base, ...keysOf(issue)];
    const path = locate(inSlice);
    if (path)
      return [
        Object.create(issue, {
          path: { value: path },
          message: { value: issue.message },
        }) as SchemaIssue,
      ];
    // A choice whose faults may be the slice's could still fit the whole, unless it wants another type.
    const branches = (branchesOf(issue) ?? []).filter(
      (branch) =>
        !branch.some((each) => !keysOf(each).length && codeOfIssue(each) === 'invalid_type'),
    );
    const found = branches.map((branch) => withinSlice(branch, inSlice, locate));
    return found.every((faults) => faults.length) ? (found[0] ?? []) : [];
  });
}

/** How many values it has, counted no further than just past the limit. */
function weigh(value: unknown, limit: number): number {
  if (typeof value !== 'object' || value === null || Buffer.isBuffer(value)) return 1;
  let weight = 1;
  if (Array.isArray(value))
    for (let index = 0; index < value.length && weight <= limit; index++)
      weight += weigh(value[index], limit - weight);
  else
    for (const key in value)
      if ((weight += weigh((value as Record<string, unknown>)[key], limit - weight)) > limit) break;
  return weight;
}

function* slicesOf(container: object): Generator<Slice, void> {
  const names = Array.isArray(container) ? undefined : Object.keys(container);
  const count = names?.length ?? (container as unknown[]).length;
  const keyAt = (index: number): Key => names?.[index] ?? index;
  const itemAt = (index: number): unknown => (container as Record<Key, unknown>)[keyAt(index)];
  const context = Array.from({ length: Math.min(CONTEXT, count) }, (_, index) => {
    const item = itemAt(index);
    return weigh(item, SLICE / CONTEXT) <= SLICE / CONTEXT ? item : Array.isArray(item) ? [] : {};
  });

  /** The items from `start` on, in their places if those are within the context, and else right after it. */
  const slice = (
    start: number,
    items: unknown[],
    inner: Slice['locate'] = (path) => path,
  ): Slice => {
    const at = Math.min(start, context.length);
    const values = [...context.slice(0, at), ...items, ...context.slice(start + items.length)];
    const keys = names && [
      ...names.slice(0, at),
      ...names.slice(start, Math.max(start + items.length, context.length)),
    ];
    const own = new Set(keys?.slice(at, at + items.length));
    return {
      value: keys ? Object.fromEntries(keys.map((key, index) => [key, values[index]])) : values,
      locate([key, ...rest]) {
        const offset = Number(key) - at;
        const below = (keys ? own.has(String(key)) : offset >= 0 && offset < items.length)
          ? inner(rest)
          : undefined;
        return below && [keys ? String(key) : start + offset, ...below];
      },
    };
  };

  let [start, items, weight] = [0, [] as unknown[], 0];
  for (let index = 0; index < count; index++) {
    const item = itemAt(index);
    const own = weigh(item, SLICE);
    if (weight + own > SLICE) {
      if (items.length) yield slice(start, items);
      [start, items, weight] = [index, [], 0];
    }
    if (own > SLICE) {
      for (const part of slicesOf(item as object)) yield slice(index, [part.value], part.locate);
      start = index + 1;
    } else {
      items.push(item);
      weight += own;
    }
  }
  if (items.length) yield slice(start, items);
}
