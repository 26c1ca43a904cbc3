import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Readable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import type { Request } from 'express';
import type { FramexSettings } from '#config';
import {
  type Api,
  type ApiDescription,
  type Args,
  argumentsToSend,
  type Call,
  type HookInput,
  isTemporaryListener,
  resolveLimits,
  ResponseFile,
  traitsOf,
} from '#core';
import { checkRequired } from '#openapi';
import type { SchemaMap } from '#schema';
import type { SharedLimits } from '../members/manifest.js';
import type { MemberRecord } from '../members/member-records.js';
import type { Destination, Queue } from '../wire/destination.js';
import { type Channels, UNDELIVERED } from '../wire/channels.js';
import { awaitAnswer, withRetries } from './call-policy.js';
import { guardedQueue, type Guards } from './guarded-queue.js';
import { relayRequest } from './relay-request.js';
import { requestValue } from './request-value.js';

export const EVENT_WAIT_MS = 30_000;

function servingOf(plugin: string, members: MemberRecord[]): MemberRecord[] {
  return members.filter(({ state, failed }) => state === 'serving' && !failed.includes(plugin));
}

/** Makes the registry's entries for APIs that run on other members. */
export class ClusterApis {
  /** This member is stopping, and waits for no listener to start. */
  draining = false;
  /** The `next` of each hook that is running elsewhere. */
  readonly continuations = new Map<string, (args: Args) => Promise<unknown>>();

  constructor(
    private readonly channels: Channels,
    private readonly settings: FramexSettings,
    private readonly members: {
      live(): MemberRecord[];
      withApi(id: string): MemberRecord[];
      isListed(id: string): boolean;
    },
    private readonly guards: Guards,
  ) {}

  taskQueue(name: string, plugin: string): Queue {
    return this.queue(name, plugin, () =>
      this.members.live().filter(({ tasks }) => tasks.includes(name)),
    );
  }

  create(description: ApiDescription, schemas: SchemaMap, limits: SharedLimits = {}): Api {
    const { channels, settings } = this;
    const { id, plugin, unit = plugin } = description;
    const { delivery } = traitsOf(description);
    // All else is sent once, and left to the member that has it.
    const {
      places,
      timeout,
      retries = resolveLimits(settings, plugin, unit).retries ?? 0,
    }: SharedLimits = delivery === 'api' ? limits : { retries: 0 };
    const destination = {
      ...this.queue(id, plugin, () => this.members.withApi(id)),
      unit: { name: unit, places },
    };
    const overHttp = guardedQueue(destination, description, this.guards, {
      serving: () => servingOf(plugin, this.members.withApi(id)),
      hosting: () => this.hosting(plugin),
    });
    const policy = { description, timeout, retries, replayLimit: settings.server.maxBodySize };
    const send = (args: Args, call: Call): Promise<unknown> => {
      if (timeout !== undefined) awaitAnswer(call, id, timeout);
      return withRetries(call, retries, () =>
        requestValue(
          channels,
          destination,
          { kind: 'call', api: id, headers: call.http?.headers },
          args,
          call,
        ),
      );
    };
    const handlers: Partial<Record<typeof delivery, Api['handle']>> = {
      hook: (input, call) => this.callHook(description.id, destination, input as HookInput, call),
      event: (input, call) => this.deliver(description, () => send(input, call)),
    };
    const handle = handlers[delivery] ?? send;
    return {
      description,
      origin: 'cluster',
      schemas,
      untyped: limits.untyped,
      bind: (input) =>
        checkRequired(description, argumentsToSend(input, { description, schemas, ...limits })),
      check: (args, call) =>
        requestValue(channels, destination, { kind: 'check', api: id }, args, call),
      handle: (args, call) =>
        call.publishSubscriptions?.().then(() => handle(args, call)) ?? handle(args, call),
      relay: (request, response, call) =>
        relayRequest(channels, overHttp((request as Request).path), policy, {
          request,
          response,
          call,
        }),
    };
  }

  private hosting(plugin: string): MemberRecord[] {
    return this.members.live().filter(({ plugins }) => plugin in plugins);
  }

  private queue(name: string, plugin: string, offering: () => MemberRecord[]): Queue {
    return {
      name,
      what: `plugin "${plugin}"`,
      candidates: () => this.hosting(plugin).map(({ id }) => id),
      takers: () => servingOf(plugin, offering()).map(({ id }) => id),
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
      this.channels,
      destination,
      { kind: 'call', api, next: next && token },
      { call: hookCall },
      call,
      () => this.continuations.delete(token),
    );
    // A file reaches the hook as a Buffer, and gets its name and type back here.
    if (!(inner instanceof StreamableFile) || !Buffer.isBuffer(result)) return result;
    if (!(inner instanceof ResponseFile))
      return new StreamableFile(result, { ...inner.options, length: result.length });
    const headers = inner.headers.filter(([name]) => name !== 'content-length');
    return new ResponseFile(Readable.from([result]), inner.status, headers);
  }

  /** An event waits for a listener that is starting or restarting. */
  private async deliver(
    description: ApiDescription,
    send: () => Promise<unknown>,
  ): Promise<unknown> {
    for (
      const deadline = Date.now() + EVENT_WAIT_MS;
      ;
      await sleep(100, undefined, { ref: false })
    ) {
      try {
        return await send();
      } catch (error) {
        if (!UNDELIVERED.has(error as Error)) throw error;
        if (Date.now() < deadline && !this.draining && this.members.isListed(description.id))
          continue;
        // It has unsubscribed since the event was sent.
        if (isTemporaryListener(description)) return undefined;
        throw error;
      }
    }
  }
}
