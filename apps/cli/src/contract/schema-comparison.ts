import { isSlipOf } from '#common';
import type { JsonSchema, SchemaMap } from '#schema';
import { type Variant, variantsOf } from './schema-variants.js';

const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems'];
const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems'];
const RULES = ['pattern', 'format', 'multipleOf', 'uniqueItems'];

/**
 * Finds how a schema's change breaks callers. An input must still take all that it took. A result
 * must give nothing that it did not give, and keep its fields.
 */
export class SchemaComparison {
  /** Pairs that are being compared or were, so that a recursive schema ends. */
  private readonly known = new Map<string, string[]>();

  constructor(
    private readonly direction: 'input' | 'result',
    private readonly oldSchemas: SchemaMap,
    private readonly newSchemas: SchemaMap,
  ) {}

  /** Each problem begins with the path to it from `before`, which may be empty. */
  compare(before: JsonSchema | undefined, after: JsonSchema | undefined): string[] {
    const key = JSON.stringify([before, after]);
    let problems = this.known.get(key);
    if (!problems) {
      this.known.set(key, []);
      problems = this.compareVariants(
        variantsOf(before, this.oldSchemas),
        variantsOf(after, this.newSchemas),
      );
      this.known.set(key, problems);
    }
    return problems;
  }

  private compareVariants(before: Variant[], after: Variant[]): string[] {
    const isInput = this.direction === 'input';
    const [sent, accepted] = isInput ? [before, after] : [after, before];
    if (accepted.some(({ type }) => type === undefined)) return [];

    return sent.flatMap((value) => {
      const fitting = accepted.filter(
        ({ type }) => type === value.type || (type === 'number' && value.type === 'integer'),
      );
      const kind = value.type ?? 'any type';
      if (!fitting.length) return [isInput ? ` no longer takes ${kind}` : ` may now be ${kind}`];
      // Choices that are spread over several alternatives count together.
      const choices = fitting.every((each) => each.enum)
        ? fitting.flatMap((each) => each.enum as unknown[])
        : undefined;
      const outcomes = fitting.map((each) => this.compareAlike(value, { ...each, enum: choices }));
      return outcomes.reduce((best, outcome) => (outcome.length < best.length ? outcome : best));
    });
  }

  private compareAlike(sent: Variant, accepted: Variant): string[] {
    const isInput = this.direction === 'input';
    const [before, after] = isInput ? [sent, accepted] : [accepted, sent];
    const problems: string[] = [];

    if (Array.isArray(accepted.enum)) {
      const allowed = accepted.enum.map((value) => JSON.stringify(value));
      const others = (sent.enum as unknown[] | undefined)
        ?.map((value) => JSON.stringify(value))
        .filter((value) => !allowed.includes(value));
      if (!others)
        problems.push(
          isInput
            ? ` now takes only ${allowed.join(', ')}`
            : ` is no longer one of ${allowed.join(', ')}`,
        );
      else if (others.length)
        problems.push(`${isInput ? ' no longer takes' : ' may now be'} ${others.join(', ')}`);
    }
    if (isInput) problems.push(...tightened(before, after));
    if (before.type === 'array')
      problems.push(...this.compare(before.items, after.items).map((problem) => `[]${problem}`));
    if (before.type === 'object') problems.push(...this.compareFields(before, after));
    return problems;
  }

  private compareFields(before: Variant, after: Variant): string[] {
    const problems: string[] = [];
    const has = ({ required = [], properties }: Variant, name: string): boolean =>
      required.includes(name) || properties?.[name]?.default !== undefined;
    for (const name of this.direction === 'input' ? (after.required ?? []) : []) {
      if (!before.required?.includes(name)) problems.push(`.${name} is now required`);
    }
    const successorOf = (name: string): string | undefined =>
      Object.keys(after.properties ?? {}).find(
        (each) => !before.properties?.[each] || isSlipOf(name, each),
      );
    for (const [name, schema] of Object.entries(before.properties ?? {})) {
      const next = after.properties?.[name];
      if (next) problems.push(...this.compare(schema, next).map((problem) => `.${name}${problem}`));
      // An input that drops a field still takes it, unless it refuses what it does not know.
      else if (this.direction === 'result' || after.additionalProperties === false)
        problems.push(`.${name} is removed`);
      // Callers that still send it would get the default of its successor, or be told that they have misspelt that.
      else if (successorOf(name))
        problems.push(`.${name} is removed, and may now be .${successorOf(name)}`);
      if (next && this.direction === 'result' && has(before, name) && !has(after, name))
        problems.push(`.${name} may now be absent`);
    }
    const [oldRest, newRest] = [before, after].map(({ additionalProperties }) =>
      typeof additionalProperties === 'object' ? (additionalProperties as JsonSchema) : undefined,
    );
    return oldRest && newRest
      ? [...problems, ...this.compare(oldRest, newRest).map((problem) => `.*${problem}`)]
      : problems;
  }
}

function tightened(before: Variant, after: Variant): string[] {
  const changed = [
    ...LOWER_BOUNDS.filter(
      (key) =>
        Number(after[key] ?? -Infinity) >
        Number(before[key] ?? (key.startsWith('min') && key !== 'minimum' ? 0 : -Infinity)),
    ),
    ...UPPER_BOUNDS.filter(
      (key) => Number(after[key] ?? Infinity) < Number(before[key] ?? Infinity),
    ),
    ...RULES.filter(
      (key) =>
        after[key] &&
        after[key] !== before[key] &&
        !['int64', 'double'].includes(after[key] as string),
    ),
  ];
  return changed.map((key) => ` now has ${key} ${JSON.stringify(after[key])}`);
}
