import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { StreamableFile } from '@nestjs/common';
import type { Api, ApiDescription, Args, Call, HookInput } from '#core';
import { checkRequired } from '#openapi';
import type { SchemaMap } from '#schema';
import type { Subjects } from '../wire/subjects.js';
import { type Destination, type Switchboard, UNDELIVERED } from '../wire/switchboard.js';
import { relayRequest } from './relay-request.js';
import { requestValue } from './request-value.js';

/** How long an event waits for a listener that is starting or restarting. */
const EVENT_PATIENCE_MS = 30_000;

/** Makes the registry's entries for APIs that run on other members. */
export class ClusterApis {
  /** This member is stopping, and waits for no listener to start. */
  draining = false;
  /** The `next` of each hook that is running elsewhere. */
  readonly continuations = new Map<string, (args: Args) => Promise<unknown>>();

  constructor(
    private readonly board: Switchboard,
    private readonly subjects: Subjects,
    private readonly hostsOf: (plugin: string) => string[],
  ) {}

  queue(name: string, plugin: string): Destination {
    return {
      subject: this.subjects.queue(name),
      what: `plugin "${plugin}"`,
      candidates: () => this.hostsOf(plugin),
    };
  }

  create(description: ApiDescription, schemas: SchemaMap): Api {
    const { board } = this;
    const destination = this.queue(description.id, description.plugin);
    const send = (args: Args, call: Call): Promise<unknown> =>
      requestValue(board, destination, { kind: 'call', api: description.id }, args, call);
    const handlers: Record<string, Api['handle'] | undefined> = {
      hook: (input, call) => this.callHook(description.id, destination, input as HookInput, call),
      event: (input, call) => this.deliver(() => send(input, call)),
    };
    return {
      description,
      origin: 'cluster',
      schemas,
      bind: (input) => checkRequired(description, input),
      handle: handlers[description.trigger?.on ?? ''] ?? send,
      relay: (request, response, call) => relayRequest(board, destination, request, response, call),
    };
  }

  private async callHook(
    api: string,
    destination: Destination,
    { call: hookCall, next }: HookInput,
    call: Call,
  ): Promise<unknown> {
    const token = randomUUID();
    let inner: unknown;
    if (next) this.continuations.set(token, async (args) => (inner = await next(args)));
    const result = await requestValue(
      this.board,
      destination,
      { kind: 'call', api, next: next && token },
      { call: hookCall },
      call,
      () => this.continuations.delete(token),
    );
    // A file reaches the hook as a Buffer, and gets its name and type back here.
    return inner instanceof StreamableFile && Buffer.isBuffer(result)
      ? new StreamableFile(result, { ...inner.options, length: result.length })
      : result;
  }

  private async deliver(send: () => Promise<unknown>): Promise<unknown> {
    for (
      const deadline = Date.now() + EVENT_PATIENCE_MS;
      ;
      await sleep(100, undefined, { ref: false })
    ) {
      try {
        return await send();
      } catch (error) {
        if (!UNDELIVERED.has(error as Error) || Date.now() > deadline || this.draining) throw error;
      }
    }
  }
}
