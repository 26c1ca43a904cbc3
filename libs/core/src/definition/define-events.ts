import { BootError, pascalCase } from '#common';
import {
  type ConstraintSource,
  Conversion,
  createResultParser,
  type JsonSchema,
  Misspellings,
  type ResultParser,
  type Shape,
} from '#schema';
import type { PluginMetadata } from '../decorators/plugin.decorator.js';
import type { Describer } from './describe-api.js';

/** A topic of `emits`. */
export interface EventDefinition {
  /** What `emit` takes. */
  readonly input: JsonSchema;
  /** What a listener gets. */
  readonly payload: JsonSchema;
  readonly parse: (payload: unknown, constraints?: ConstraintSource) => ReturnType<ResultParser>;
}

/** Nothing for a plugin with no `emits`, which may emit anything. */
export function defineEvents(
  { name, emits }: PluginMetadata,
  { shapes, catalog }: Describer,
): Map<string, EventDefinition> | undefined {
  if (emits === undefined) return undefined;
  if (Array.isArray(emits))
    throw new BootError(
      `The emits of plugin "${name}" is a list. Give each topic its payload, as in { 'order.paid': OrderPaid }.`,
    );
  const misspellings = new Misspellings(catalog.schemas);
  const entries = Object.entries(emits).map(([topic, type]): [string, EventDefinition] => {
    const refuse = (problem: string): BootError =>
      new BootError(`Plugin "${name}" emits "${topic}", ${problem}`);
    if (!/^[^*]+$/.test(topic))
      throw refuse('which is no topic. Declare each by its whole name, with no "*".');
    const parser = createResultParser(type);
    if (!parser && typeof [type].flat(2)[0] !== 'function')
      throw refuse(
        'with neither a class nor a schema. Write Object for any JSON. If it is undefined, two files may import each other.',
      );
    const shape = shapes.ofType(type);
    const prefix = `${pascalCase(topic)}Event`;
    const input = catalog.schemaOf(shape, prefix);
    const parse: EventDefinition['parse'] =
      parser ?? ((payload, constraints) => convert(shape, payload, constraints));
    return [
      topic,
      {
        input,
        payload: catalog.schemaOf(shape, prefix, 'output'),
        parse(payload, constraints) {
          const slip = misspellings.find(payload, input);
          return slip
            ? { issues: [{ path: slip.loc, message: slip.msg }] }
            : parse(payload, constraints);
        },
      },
    ];
  });
  return new Map(entries);
}

async function convert(
  shape: Shape,
  payload: unknown,
  constraints?: ConstraintSource,
): Promise<Awaited<ReturnType<ResultParser>>> {
  const conversion = new Conversion({ constraints });
  const value: unknown = await conversion.convertAt([], shape, payload, false);
  await conversion.rules.settle();
  const issues = conversion.issues.list.map(({ loc, msg }) => ({ path: loc, message: msg }));
  return issues.length ? { issues } : { value };
}
