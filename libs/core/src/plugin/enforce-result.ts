import { isThenable } from '#common';
import { describeIssues, type ResultParser, type SchemaResult } from '#schema';
import { failure } from '../errors/failure.js';
import { isFileResult } from '../file/as-file.js';
import type { ApiDescription } from '../registry/api-description.js';
import { eventIterator } from '../stream/event-iterator.js';
import { createEvent, type StreamEvent, StreamEventType } from '../stream/stream-event.js';

/** Passes a result, or the data of each of a stream's chunks, through the schema of `returns`. */
export function enforceResult(
  result: unknown,
  parse: ResultParser,
  { id, stream }: ApiDescription,
): unknown {
  const conclude = ({ value, issues }: SchemaResult): unknown => {
    if (!issues) return value;
    throw failure(
      'RESULT_INVALID',
      `The result of ${id} does not fit its schema: ${describeIssues(issues, 'the result')}`,
    );
  };
  const enforce = (value: unknown): unknown => {
    if (isFileResult(value)) return value;
    const parsed = parse(value);
    return 'then' in parsed ? parsed.then(conclude) : conclude(parsed);
  };
  const enforceEach = (source: unknown): unknown => {
    const events = source as AsyncIterator<StreamEvent>;
    return eventIterator(
      async () => {
        const step = await events.next();
        if (step.done || step.value.event !== StreamEventType.MESSAGE_CHUNK) return step;
        return { value: createEvent(step.value.event, await enforce(step.value.data), step.value) };
      },
      () => events.return?.(),
    );
  };
  const apply = stream ? enforceEach : enforce;
  return isThenable(result) ? result.then(apply) : apply(result);
}
