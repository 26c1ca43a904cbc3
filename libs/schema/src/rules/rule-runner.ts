import type { ValidationArguments } from 'class-validator';
import { isRecord } from '#common';
import { snakeCase } from '#config';
import {
  type Constraint,
  type ConstraintClass,
  constraintFromLibrary,
  messageOfRule,
  validate,
} from '../internals/validator.js';
import { type Issue, Issues, MAX_NESTING } from '../issue.js';
import { type Check, checksOf, type ClassChecks, type PropertyChecks } from './class-checks.js';

/** Gives the instance of a user's `@ValidatorConstraint`. */
export type ConstraintSource = (type: ConstraintClass) => Constraint;

type Location = Issue['loc'];

/** How many async rules run at a time: each may be a query. */
const MAX_RUNNING = 100;
/** Past this many that wait, an absent field is refused without asking its async rule. */
const MAX_WAITING = 10_000;

/** Runs compiled rules on instances, synchronously unless a rule gives a promise. */
export class RuleRunner {
  private running: Promise<unknown>[] = [];
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly issues: Issues,
    private readonly source: ConstraintSource = constraintFromLibrary,
  ) {}

  /** An instance's own rules. `faulty` properties have an issue already, and `required` ones are missing if a rule refuses their absence. */
  check(
    of: ClassChecks,
    instance: object,
    faulty?: ReadonlySet<string>,
    required?: ReadonlySet<string>,
  ): void {
    if (of.foreign) return this.checkByLibrary(of, instance, faulty);
    for (const property of of.properties) {
      if (this.issues.full) return;
      if (!property.checks.length || faulty?.has(property.property)) continue;
      const value = (instance as Record<string, unknown>)[property.property];
      if (!applies(property, instance, value)) continue;
      const before = this.issues.list.length;
      const isAbsent = value === undefined && required?.has(property.property) === true;
      for (const check of property.checks) {
        if (isAbsent && this.issues.list.length > before) break;
        if (check.condition && !check.condition(instance, value)) continue;
        const args = {
          targetName: of.name,
          property: property.property,
          object: instance,
          value,
          constraints: check.rule.constraints,
        };
        if (check.constraint || this.running.length < MAX_RUNNING)
          this.run(check, args, property.name, isAbsent, this.issues.path);
        else this.postpone(check, args, property.name, isAbsent);
      }
    }
  }

  /** The rules of whatever instances a value holds, at any depth. It is for what a `@Transform` has made. */
  checkDeeply(value: unknown, mustBeObject: boolean): void {
    const { issues } = this;
    if (value === undefined || issues.full) return;
    if (typeof value !== 'object' || value === null)
      return mustBeObject
        ? issues.add('model_attributes_type', 'Input should be an object')
        : undefined;
    if (issues.path.length > MAX_NESTING)
      return issues.add('too_deep', `Input has more than ${MAX_NESTING} levels of nesting`);
    const below = (key: string | number, item: unknown, nested: boolean): void => {
      issues.path.push(key);
      this.checkDeeply(item, nested);
      issues.path.pop();
    };
    if (value instanceof Map)
      return value.forEach((item, key) => below(String(key), item, mustBeObject));
    if (Array.isArray(value) || value instanceof Set)
      return (Array.isArray(value) ? value : [...value]).forEach((item, index) =>
        below(index, item, mustBeObject),
      );
    if (isRecord(value)) return;

    const of = checksOf(value.constructor as new () => object);
    this.check(of, value);
    for (const property of of.properties) {
      const item: unknown = property.descends ? Reflect.get(value, property.property) : undefined;
      if (item !== undefined && applies(property, value, item))
        below(property.name, item, property.nested);
    }
  }

  /** Counts work of another kind among what {@link settle} waits for. */
  track(work: Promise<unknown>): void {
    work.catch(() => undefined); // It is awaited later, unless something else has thrown by then.
    this.running.push(work);
  }

  /** Nothing if no rule was async. */
  settle(): Promise<void> | undefined {
    return this.running.length ? this.drain() : undefined;
  }

  private async drain(): Promise<void> {
    for (let next = 0; this.running.length;) {
      const { running } = this;
      this.running = [];
      await Promise.all(running);
      while (next < this.waiting.length && this.running.length < MAX_RUNNING && !this.issues.full)
        this.waiting[next++]?.();
    }
  }

  private postpone(check: Check, args: ValidationArguments, name: string, isAbsent: boolean): void {
    const path = [...this.issues.path];
    if (isAbsent && this.waiting.length >= MAX_WAITING) this.issues.missing([...path, name]);
    else this.waiting.push(() => this.run(check, args, name, isAbsent, path));
  }

  private run(
    check: Check,
    args: ValidationArguments,
    name: string,
    isAbsent: boolean,
    path: Location,
  ): void {
    const constraint = check.constraint ?? this.source(check.constraintClass);
    let passes: unknown;
    try {
      passes = test(constraint, check.rule.each, args);
    } catch (error) {
      // A rule may trip over a field that is absent, or that was refused.
      if (!(error instanceof TypeError) || !(isAbsent || this.issues.list.length)) throw error;
      passes = !isAbsent;
    }
    if (passes === true) return;
    const loc = [...path, name];
    const conclude = (passed: unknown): void => {
      if (passed) return;
      if (isAbsent) this.issues.missing(loc);
      else this.issues.add(check.type, messageOfRule(check.rule, constraint, args), loc);
    };
    if (!isPromise(passes)) return conclude(passes);
    const recover = (error: unknown): void => {
      if (!isAbsent || !(error instanceof TypeError)) throw error;
      conclude(false);
    };
    this.track(Promise.resolve(passes).then(conclude, recover));
  }

  private checkByLibrary(
    { properties }: ClassChecks,
    instance: object,
    faulty?: ReadonlySet<string>,
  ): void {
    const path = [...this.issues.path];
    const report = (errors: Awaited<ReturnType<typeof validate>>): void => {
      for (const { property, constraints = {} } of errors.filter(
        (error) => !faulty?.has(error.property),
      )) {
        const name = properties.find((each) => each.property === property)?.name ?? property;
        for (const [rule, message] of Object.entries(constraints))
          this.issues.add(snakeCase(rule), message, [...path, name]);
      }
    };
    const start = (): void => this.track(validate(instance).then(report));
    if (this.running.length < MAX_RUNNING) start();
    else this.waiting.push(start);
  }
}

export function applies(
  { optional, conditions }: Pick<PropertyChecks, 'optional' | 'conditions'>,
  instance: object,
  value: unknown,
): boolean {
  return (
    !(optional && (value === undefined || value === null)) &&
    (!conditions.length || conditions.every((holds) => holds(instance, value)))
  );
}

function isPromise(value: unknown): value is PromiseLike<unknown> {
  return (
    typeof value === 'object' && typeof (value as PromiseLike<unknown> | null)?.then === 'function'
  );
}

function test(constraint: Constraint, each: boolean, args: ValidationArguments): unknown {
  const value: unknown = args.value;
  if (!each || !(Array.isArray(value) || value instanceof Set || value instanceof Map))
    return constraint.validate(value, args);
  const items: Iterator<unknown> = value.values();
  const proceed = (): unknown => {
    for (let step = items.next(); !step.done; step = items.next()) {
      const passes: unknown = constraint.validate(step.value, args);
      if (!passes) return false;
      if (isPromise(passes)) return passes;
    }
    return true;
  };
  const first = proceed();
  if (!isPromise(first)) return first;
  return (async () => {
    let passes: unknown = first;
    while (isPromise(passes)) passes = (await passes) && proceed();
    return passes;
  })();
}
