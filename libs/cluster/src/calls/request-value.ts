import {
  type Call,
  createEvent,
  DONE,
  eventIterator,
  failure,
  PluginApiError,
  type StreamEvent,
} from '#core';
import type { Channel } from '../wire/channel.js';
import { encodeLine, LineReader } from '../wire/lines.js';
import type { Destination } from '../wire/destination.js';
import { type Channels, UNDELIVERED } from '../wire/channels.js';
import type { ReplyLine, RequestHead } from './requests.js';

/** Sends one input, and gives the value or the events that come back. `done` runs once it is over. */
export async function requestValue(
  channels: Channels,
  destination: Destination,
  head: RequestHead,
  input: unknown,
  call?: Call,
  done?: () => void,
): Promise<unknown> {
  let stopListening: (() => void) | undefined;
  const finish = (): void => {
    stopListening?.();
    done?.();
  };
  try {
    const line = encodeLine(input);
    // What members ask each other is no call of the user's.
    const carried = head.kind === 'ask' ? undefined : call?.host.carriers?.read();
    const context = call && { ...call.contextWithUser, carried };
    const channel = channels.open(destination, { ...head, context });
    stopListening = call && follow(channels, channel, call);
    void channel.write(line);
    channel.end();

    const lines = new LineReader(channel);
    const first = await nextLine(lines);
    if (first && 'stream' in first) return eventsOf(channel, lines, finish);
    if (!first || !('value' in first))
      throw failure('REPLICA_LOST', 'The replica ended the call with no reply');
    finish();
    return first.value;
  } catch (error) {
    finish();
    throw error;
  }
}

/** Tells the callee when the call is aborted, or left running by a caller. Returns what stops that. */
function follow(channels: Channels, channel: Channel, call: Call): () => void {
  const stopAborting = call.onAbort((reason) =>
    channel.abort(reason, reason === call.cancellation.departure || undefined),
  );
  const stopUpdating = call.cancellation.onChange(() => {
    const member = channels.calleeOf(channel);
    if (member === undefined || channel.isOver) return;
    const { timeout, held } = call.context;
    // A member that does not know of updates refuses it, and goes on with what it was first told.
    requestValue(
      channels,
      { member },
      { kind: 'update', channel: channel.id },
      { timeout, held },
    ).catch(() => undefined);
  });
  return () => {
    stopAborting();
    stopUpdating();
  };
}

async function nextLine(lines: LineReader): Promise<ReplyLine | undefined> {
  const line = (await lines.next()) as ReplyLine | undefined;
  if (!line || !('fault' in line)) return line;
  const error = new PluginApiError({ ...line.fault, relayed: true }, line.api);
  if (line.absent) UNDELIVERED.add(error);
  throw error;
}

function eventsOf(
  channel: Channel,
  lines: LineReader,
  finish: () => void,
): AsyncIterableIterator<StreamEvent> {
  const stop = (): IteratorResult<StreamEvent> => {
    channel.abort(failure('CALL_CANCELLED', 'The caller left the stream'));
    finish();
    return DONE;
  };
  return eventIterator(async () => {
    try {
      const line = await nextLine(lines);
      return line && 'event' in line ? { value: createEvent(line.event, line.data, line) } : stop();
    } catch (error) {
      stop();
      throw error;
    }
  }, stop);
}
