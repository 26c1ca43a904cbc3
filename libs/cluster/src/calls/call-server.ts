import { Readable } from 'node:stream';
import {
  acceptanceOf,
  type ApiRegistry,
  type Args,
  Call,
  type CallContext,
  deadlineExceeded,
  type Dispatcher,
  failure,
  type Fault,
  faultOf,
  forCaller,
  type HttpSurface,
  isAsyncIterable,
  iterateEvents,
  mayWrite,
  PluginApiError,
} from '#core';
import { toPlain } from '#schema';
import { type Channel, reasonOf } from '../wire/channel.js';
import { encodeLine, LineReader } from '../wire/lines.js';
import type { Callee, Channels } from '../wire/channels.js';
import { requestValue } from './request-value.js';
import type { ReplyLine, RequestHead } from './requests.js';

export interface ServerParts {
  readonly channels: Channels;
  readonly registry: ApiRegistry;
  readonly dispatcher: Dispatcher;
  readonly surface: HttpSurface;
  readonly continuations: ReadonlyMap<string, (args: Args) => Promise<unknown>>;
  readonly answers: ReadonlyMap<string, (payload: unknown) => unknown>;
  readonly workers: ReadonlyMap<string, (task: unknown, call: Call) => unknown>;
}

/** What was asked for is not here. A handler's own failure never has this class. */
class Absent extends PluginApiError {
  constructor() {
    super(faultOf(failure('API_UNAVAILABLE', 'The replica no longer has what was called')));
  }
}

function refuseLateNext(): never {
  throw failure(
    'API_UNAVAILABLE',
    'The hook has already returned. In a cluster, call next before that.',
  );
}

function plainFault(error: unknown): Fault {
  return toPlain(faultOf(error)) as Fault;
}

/** The caller's process is lost, or its client has left. The call runs to its end, and keeps to that caller's deadline by itself. */
function goOnAlone(call: Call, reason: Error): void {
  const { timeout } = call.context;
  call.abandon(reason);
  if (timeout !== undefined)
    call.cancellation.abortAfter(timeout, () => deadlineExceeded('The call', timeout));
}

/** Serves what other members send to this one. */
export class CallServer implements Callee {
  /** The root of each call that is being served, by channel. */
  private readonly roots = new Map<string, Call>();

  constructor(private readonly parts: ServerParts) {}

  isFull(queue: string): boolean {
    return this.parts.registry.index.byId.get(queue)?.unit?.isFull === true;
  }

  accept(channel: Channel): void {
    const head = channel.head as RequestHead;
    const served =
      head.kind === 'http' ? this.serveHttp(channel, head) : this.serveValue(channel, head);
    served.catch((error: Error) => channel.abort(error));
  }

  private async serveHttp(
    channel: Channel,
    { context = {}, ...request }: RequestHead & { kind: 'http' },
  ): Promise<void> {
    const { surface, dispatcher } = this.parts;
    const body = channel.isDrained ? undefined : Readable.from(channel, { objectMode: false });
    let isInjected = false as boolean;
    // It lasts as long as the request, for a carrier that has something to close.
    const serve = (): Promise<void> =>
      new Promise((resolve) => {
        isInjected = true;
        const abort = surface.inject(Object.assign(request, { relayed: { context } }), body, {
          head: (status, headers, error) =>
            channel.sendHead({
              status,
              headers,
              fault: status >= 500 && error ? plainFault(error) : undefined,
            }),
          write: (chunk) => channel.write(chunk),
          end: () => resolve(channel.end()),
          fail: (error) => resolve(channel.abort(error)),
        });
        // Without a reason such as a deadline, it is as if the client had left.
        channel.onAbort((reason) => abort(reasonOf(faultOf(reason).code) ? reason : undefined));
      });
    try {
      await dispatcher.carriers.run(context.carried, serve);
    } catch (error) {
      if (isInjected) throw error;
      channel.sendHead({ refusal: plainFault(error) });
      channel.end();
    }
  }

  private async serveValue(channel: Channel, head: RequestHead): Promise<void> {
    // The caller keeps its own deadline, and aborts the call by it: it may yet end, and leave the call running.
    const call = Call.root(this.parts.dispatcher, { ...head.context, timeout: undefined });
    call.cancellation.setCallersTimeout(head.context?.timeout);
    this.roots.set(channel.id, call);
    const send = (line: ReplyLine): Promise<void> | undefined => channel.write(encodeLine(line));
    channel.onAbort((reason) => {
      const isCancelled = channel.isGivenUp && !channel.isAbandoned;
      if (isCancelled || !this.mayWrite(head)) call.abort(reason);
      else goOnAlone(call, reason);
    });
    try {
      const input = await new LineReader(channel).next();
      const serve = async (): Promise<void> => {
        const result = await this.run(head, input, call, channel);
        const value = head.kind === 'call' ? result : await forCaller(result, call);
        if (!isAsyncIterable(value)) return send({ value });
        void send({ stream: true });
        for await (const event of iterateEvents(value)) {
          await send({ ...event, data: toPlain(event.data) });
          if (channel.isOver) break;
        }
      };
      await call.run(() => this.parts.dispatcher.carriers.run(head.context?.carried, serve));
    } catch (error) {
      const api = error instanceof PluginApiError && head.kind === 'next' ? error.api : undefined;
      void send({ fault: plainFault(error), absent: error instanceof Absent || undefined, api });
    } finally {
      this.roots.delete(channel.id);
      channel.end();
      call.end();
    }
  }

  private async run(
    head: RequestHead,
    input: unknown,
    call: Call,
    { peer = '' }: Channel,
  ): Promise<unknown> {
    const { channels, registry, dispatcher, continuations, answers, workers } = this.parts;
    const lacking = (): never => {
      throw new Absent();
    };
    switch (head.kind) {
      case 'ask':
        return (answers.get(head.topic) ?? lacking)(input);
      case 'job':
        return (workers.get(head.queue) ?? lacking)(input, call);
      case 'next':
        return (continuations.get(head.token) ?? refuseLateNext)(input as Args);
      case 'update':
        return this.update(head.channel, input as CallContext);
      case 'check':
      case 'call': {
        const api = registry.index.byId.get(head.api);
        if (!api || api.origin === 'cluster') return lacking();
        if (head.kind === 'check')
          return acceptanceOf(api, input as Args, await api.bind(input as Args));
        const token = head.next;
        const next =
          token &&
          ((args: Args) =>
            requestValue(channels, { member: peer }, { kind: 'next', token }, toPlain(args), call));
        return dispatcher.dispatch(
          api,
          await api.bind(next ? { ...(input as Args), next } : (input as Args)),
          {
            parent: call,
            isServed: true,
            http: head.headers && { headers: head.headers },
            take: forCaller,
          },
        );
      }
      default:
        return lacking();
    }
  }

  private mayWrite(head: RequestHead): boolean {
    const api = head.kind === 'call' ? this.parts.registry.index.byId.get(head.api) : undefined;
    return api !== undefined && mayWrite(api.description);
  }

  private update(channel: string, { timeout, held }: CallContext): void {
    const call = this.roots.get(channel);
    if (!call) return;
    call.places.ofCallers = held;
    call.cancellation.setCallersTimeout(timeout);
  }
}
