import { messageOf } from './message-of.js';

const MAX_CAUSES = 5;

/** An error's stack, and those of its causes, where a wrapped error keeps its real reason. */
export function stackOf(error: unknown): string | undefined {
  if (!(error instanceof Error) || !error.stack) return undefined;
  const chain = new Set<unknown>([error]);
  for (const each of chain) {
    const { cause } = Object(each) as Partial<Error>;
    for (const inner of each instanceof AggregateError ? (each.errors as unknown[]) : [cause])
      if (inner !== undefined && chain.size <= MAX_CAUSES) chain.add(inner);
  }
  // Any other object, such as a reply, may hold a secret.
  return [...chain]
    .filter((each) => each instanceof Error || typeof each === 'string')
    .map((each) => (each instanceof Error && each.stack) || messageOf(each))
    .join('\nCaused by: ');
}
