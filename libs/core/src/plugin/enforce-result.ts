import { Logger } from '@nestjs/common';
import { bytesOf, isThenable } from '#common';
import {
  createResultEnforcer,
  describeIssues,
  type ResultParser,
  type SchemaResult,
} from '#schema';
import type { RequestOptions } from '../decorators/request-options.js';
import type { HandlerDefinition } from '../definition/define-plugin.js';
import { failure } from '../errors/failure.js';
import { isFileResult } from '../file/as-file.js';
import type { ApiDescription } from '../registry/api-description.js';
import { eventIterator } from '../stream/event-iterator.js';
import { createEvent, type StreamEvent, StreamEventType } from '../stream/stream-event.js';

/** What holds an API's results to its `returns`, if anything does. */
export function resultParserOf(
  { id, stream }: ApiDescription,
  { returns, rawResponse }: RequestOptions = {},
  {
    repliesItself,
    serializeOptions,
  }: Pick<HandlerDefinition, 'repliesItself' | 'serializeOptions'>,
): ResultParser | undefined {
  if (repliesItself) return undefined;
  let hasLogged = false;
  const parse = createResultEnforcer(returns, {
    subject: id,
    asked: serializeOptions ?? {},
    onUndeclared(type, field) {
      if (hasLogged) return;
      hasLogged = true;
      new Logger('FrameX').warn(
        `A result of ${id} has "${field}", which ${type} does not declare. Such fields are left out. To send one, declare it in ${type} with @Allow().`,
      );
    },
  });
  return parse && stream && rawResponse ? forRawChunks(parse) : parse;
}

/** A raw stream's chunk is its event's `content`. Text and bytes go as they are, and all else as JSON. */
function forRawChunks(parse: ResultParser): ResultParser {
  return async (data) => {
    const { content } = data as { content: unknown };
    if (typeof content === 'string' || bytesOf(content)) return { value: data };
    const { value, issues } = await parse(content);
    return { value: { content: value }, issues };
  };
}

/** Passes a result, or the data of each of a stream's chunks, through a parser. */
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
