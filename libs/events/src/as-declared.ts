import { suggest } from '#common';
import { failure, type PluginRuntime } from '#core';
import { describeIssues } from '#schema';

/** What the class or the schema of a topic makes of a payload. */
export async function asDeclared(
  { name, definition: { events }, constraints }: PluginRuntime,
  topic: string,
  payload: unknown,
): Promise<unknown> {
  const event = events?.get(topic);
  if (!event)
    throw failure(
      'EVENT_NOT_DECLARED',
      `Plugin "${name}" emitted "${topic}" without declaring it.${suggest(`${topic}`, events?.keys() ?? []) || ' Add it to emits.'}`,
    );
  const { value, issues } = await event.parse(payload, constraints.get);
  if (!issues) return value;
  throw failure(
    'EVENT_INVALID',
    `Plugin "${name}" emitted "${topic}" with a payload that does not fit: ${describeIssues(issues, 'the payload')}`,
  );
}
