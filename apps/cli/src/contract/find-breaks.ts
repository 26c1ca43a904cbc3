import type { SchemaMap } from '#schema';
import type { Contract, ContractApi, ContractEvent } from './create-contract.js';
import { SchemaComparison } from './schema-comparison.js';

export interface Break {
  readonly api: string;
  readonly change: string;
  /** The plugins that declare the API, or listen to the event. */
  readonly callers: string[];
}

/** The changes from one contract to the next that break callers. */
export function findBreaks(
  before: Contract,
  after: Contract,
  declaring: (names: string[]) => string[] = () => [],
): Break[] {
  const current = new Map(
    after.apis.flatMap((api) => api.names.map((name) => [name, api] as const)),
  );
  const ofApis = before.apis.flatMap((old) => {
    const successors = new Set(old.names.flatMap((name) => current.get(name) ?? []));
    const lost = old.names.filter((name) => !current.has(name));
    const changes = [
      ...(successors.size ? lost.map((name) => `"${name}" no longer calls it`) : ['it is removed']),
      ...[...successors].flatMap((next) =>
        changesOf(old, next, before.schemas[old.owner] ?? {}, after.schemas[next.owner] ?? {}),
      ),
    ];
    const callers = [...new Set([...old.callers, ...declaring(old.names)])].sort();
    return [...new Set(changes)].map((change) => ({ api: old.names[0] ?? '', change, callers }));
  });
  return [...ofApis, ...(before.events ?? []).flatMap((old) => breaksOfEvent(old, before, after))];
}

/** A listener must get what it got, from whichever plugin now emits the topic. Several may have before, too. */
function breaksOfEvent(old: ContractEvent, before: Contract, after: Contract): Break[] {
  const ofTopic = ({ events = [] }: Contract): ContractEvent[] =>
    events.filter(({ topic }) => topic === old.topic);
  const isNew = (owner: string): boolean => !ofTopic(before).some((each) => each.owner === owner);
  const changes = ofTopic(after)
    .filter(({ owner }) => owner === old.owner || isNew(owner))
    .flatMap((next) =>
      new SchemaComparison(
        'result',
        before.schemas[old.owner] ?? {},
        after.schemas[next.owner] ?? {},
      )
        .compare(old.payload, next.payload)
        .map((problem) => `payload${problem}`),
    );
  if (!ofTopic(after).length) changes.push('it is no longer declared');
  const callers = [
    ...new Set([old, ...ofTopic(after)].flatMap(({ listeners }) => listeners)),
  ].sort();
  return [...new Set(changes)].map((change) => ({ api: `event ${old.topic}`, change, callers }));
}

function changesOf(
  old: ContractApi,
  next: ContractApi,
  oldSchemas: SchemaMap,
  newSchemas: SchemaMap,
): string[] {
  const inputs = new SchemaComparison('input', oldSchemas, newSchemas);
  const untold = untoldArguments(old, next);
  const ofArguments = next.args.flatMap(({ name, in: place, required, schema }) => {
    if (untold.includes(name)) return [];
    const was = old.args.find((argument) => argument.name === name);
    if (!was) return required ? [`argument ${name} is new and required`] : [];
    return [
      ...(required && !was.required ? [`argument ${name} is now required`] : []),
      ...(place !== was.in && ![place, was.in].includes('args')
        ? [`argument ${name} moved from the ${was.in} to the ${place}`]
        : []),
      ...inputs.compare(was.schema, schema).map((problem) => `argument ${name}${problem}`),
    ];
  });
  return [
    ...(old.stream === next.stream
      ? []
      : [next.stream ? 'it is now a stream' : 'it is no longer a stream']),
    ...(old.raw === undefined || next.raw === undefined || old.raw === next.raw
      ? []
      : [`its HTTP replies ${next.raw ? 'lost' : 'gained'} the envelope`]),
    ...(next.httpOnly && !old.httpOnly ? ['it can no longer be called by name'] : []),
    ...ofArguments,
    // A call by name is refused for an argument that the API does not have.
    ...(old.httpOnly ? [] : old.args)
      .filter(({ name }) => !next.args.some((argument) => argument.name === name))
      .map(({ name }) => `argument ${name} is removed`),
    ...new SchemaComparison('result', oldSchemas, newSchemas)
      .compare(old.returns, next.returns)
      .map((problem) => `result${problem}`),
  ];
}

/**
 * A contract of release 50335a0 has an API with `Parse…Pipe`s as `httpOnly`. It leaves their arguments
 * out, or has one in the path as any text, so it cannot tell whether they have changed.
 */
function untoldArguments(old: ContractApi, { piped = [] }: ContractApi): string[] {
  const tellsOfPipes = old.args.some(
    ({ name, in: place, schema }) =>
      piped.includes(name) && (place !== 'path' || JSON.stringify(schema) !== '{"type":"string"}'),
  );
  return old.httpOnly && !old.piped && !tellsOfPipes ? piped : [];
}
